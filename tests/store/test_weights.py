from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given

import bigmlcd
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.network import manifest_of
from bigmlcd.store.source import Batch, EdgeSource
from tests.store.contents import assert_holds, contents
from tests.support import cases, planted


def signed(engine, edges, duplicates="sum", directed=False):
    batch = partial(Batch, **{name: pa.array(edges[name]) for name in edges})
    source = EdgeSource("edges", [batch], len(edges), "", directed, attributes={"signed": True})
    return build(engine, source, None, BuildOptions(duplicates))


@given(case=cases())
def test_signed_weights_add_up_or_keep_the_largest_magnitude(engine, case):
    weights = np.random.default_rng(0).choice([-2.0, -1, 1, 2], len(case.edges))
    edges, directed = case.edges.assign(weight=weights), case.reading["directed"]
    assert_holds(signed(engine, edges, "sum", directed), edges, directed)
    largest = partial(max, key=lambda weight: (abs(weight), weight))
    assert_holds(signed(engine, edges, "max", directed), edges, directed, largest)


def test_weights_that_cancel_but_for_rounding_are_no_edge(engine):
    edges = pd.DataFrame({"source": [0, 0, 1, 1], "target": [1, 1, 0, 2]})
    network = signed(engine, edges.assign(weight=[0.1, 0.2, -0.3, -1e-30]))
    assert contents(network)[1] == {(0, 0, 1, 0, 2): -1e-30, (0, 0, 2, 0, 1): -1e-30}
    assert (network.n_nodes, network.n_edges) == (3, 1)
    assert manifest_of(network).row_counts["edges whose weights cancel"] == 1


@pytest.mark.parametrize("unit", [1e-50, 1e50, 5e-324, 1e300, 2.0**-140])
def test_tiny_and_huge_weights_are_stored_exactly(tmp_path, unit):
    edges = pd.DataFrame({"source": [0, 1], "target": [1, 2], "weight": [unit, 3 * unit]})
    arcs = contents(bigmlcd.import_network(edges, tmp_path / "net"))[1]
    assert sorted(arcs.values()) == [unit, unit, 3 * unit, 3 * unit]


def test_a_digest_follows_its_own_layer_alone():
    def digests(edges, **options):
        return {x.name: x.digest for x in manifest_of(bigmlcd.read(edges, **options)).layers}

    edges = planted()[0].assign(weight=1.0)
    before, first = digests(edges), edges[edges.layer == 0]
    renumbering = first.assign(layer=-1, source=first.source - 50)
    assert digests(pd.concat([edges[::-1], renumbering]), shard_size=99).items() > before.items()
    for changed in (
        first[1:],
        first.assign(weight=2),
        first.assign(source=first.source + 1, target=first.target + 1),
    ):
        after = digests(pd.concat([changed, edges[edges.layer > 0]]))
        assert [after[name] == before[name] for name in "012"] == [False, True, True]
    assert digests(edges, directed=True)["0"] != before["0"]
