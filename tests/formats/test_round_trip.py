"""What `export` writes reads back as the same network."""

import json
import tempfile
from pathlib import Path

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from tests.formats.support import fingerprint
from tests.formats.test_export import NAMES
from tests.support import planted

WEIGHTS = st.sampled_from([1.0, 1.0, 2.0, 1.234, 1e-50, 1e50, 1 / 3, -1.0, -0.125])


@st.composite
def networks(draw):
    """Draw a network that may be directed and signed, with loops, lone nodes and crossing edges."""
    nodes, layers = (
        draw(st.lists(draw(st.sampled_from([NAMES, st.integers(-3, 2**40)])), min_size=1, **size))
        for size in ({"max_size": 6, "unique": True}, {"max_size": 3, "unique": True})
    )
    node, layer = st.sampled_from(nodes), st.sampled_from(layers)
    listed = st.tuples(layer, node, node, st.none() | layer, WEIGHTS)
    rows = [
        (x, a, b, x if y is None else y, w) for x, a, b, y, w in draw(st.lists(listed, min_size=1))
    ]
    edges = pd.DataFrame(rows, columns=["layer", "source", "target", "target_layer", "weight"])
    reading = {"directed": draw(st.booleans()), "signed": bool((edges.weight < 0).any())}
    return bigmlcd.read(edges, nodes={"node": nodes}, duplicates="max", **reading), reading


@settings(max_examples=25)
@given(networks())
def test_every_format_gives_the_network_back(drawn):
    network, reading = drawn
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("graphml", "net", "parquet", "csv", "tsv"):
            path, options = Path(folder, f"a.{suffix}"), {}
            is_text = suffix in ("csv", "tsv")
            bigmlcd.export(network, path, exact=is_text)
            if suffix not in ("graphml", "net"):
                options["nodes"] = Path(folder, f"nodes.{suffix}")
                bigmlcd.export(network, options["nodes"], table="nodes", exact=is_text)
            if is_text:
                options |= reading | {"layer_order": network.layers}
            assert fingerprint(path, **options) == fingerprint(network), suffix


def test_a_results_graphml_holds_its_network(tmp_path):
    network = bigmlcd.read(planted()[0])
    bigmlcd.export(bigmlcd.detect(network), path := tmp_path / "a.graphml", network=network)
    assert fingerprint(path) == fingerprint(network)


def test_lists_go_to_csv_as_json(tmp_path):
    result = bigmlcd.detect(planted(n_groups=3, mixing=0.05)[0], method="extraction")
    bigmlcd.export(result, path := tmp_path / "a.csv", table="details")
    listed = result.to_arrow("details")["layers"].to_pylist()
    assert listed
    assert [json.loads(cell) for cell in pd.read_csv(path).layers] == listed
