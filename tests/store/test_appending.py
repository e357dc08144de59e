"""--merge and --keep-layers give what one import of the same rows would, at little cost."""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from bigmlcd import InputError, StoreError
from bigmlcd.store.build import leaving
from bigmlcd.store.network import manifest_of, node_names
from tests.store.contents import assert_holds, contents
from tests.support import planted, run_cli

FIXTURES = Path(__file__).parents[1] / "fixtures"
NIGHTLY = {"append": True, "merge": True}


def within_window(edges, keep):
    ends = edges.filter(like="layer")
    layers = np.unique(ends)[-(keep or 0) :].tolist()
    return edges[ends.isin(layers).all(axis=1)], layers


def assert_same_network(network, fresh):
    assert contents(network) == contents(fresh)
    ours, theirs = manifest_of(network), manifest_of(fresh)
    assert [layer for layer in ours.layers if layer.n_states] == [*theirs.layers]
    for name in ("n_nodes", "n_edges", "inter_strength", "node_type", "layer_type"):
        assert getattr(ours, name) == getattr(theirs, name)


def size_of(store):
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


def night(layer, n_nodes=2000, turnover=200, seed=0):
    ends = np.random.default_rng([layer, seed]).integers(0, n_nodes, (5 * n_nodes, 2))
    return pd.DataFrame(ends + layer * turnover, None, ["source", "target"]).assign(layer=layer)


@settings(max_examples=10, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    keep=st.sampled_from([None, 1, 2, 4]),
    spell=st.sampled_from([int, "n{}".format]),
    directed=st.booleans(),
    crosses=st.booleans(),
    weights=st.sampled_from([[1], [0.5, 1, 3], [-1, 1, 2]]),
    duplicates=st.sampled_from(["sum", "max"]),
    shard_size=st.sampled_from([None, 40]),
)
def test_any_nights_equal_one_import(seed, keep, spell, directed, crosses, weights, **reading):
    random = np.random.default_rng(seed)
    layers = 2 * random.integers(0, 8, 120)
    # Nodes come and go. Most rows are on time, and odd layers arrive between older ones.
    edges = pd.DataFrame({end: 9 * layers + random.integers(0, 5, 120) * 9 for end in "st"})
    edges = edges.map(spell).set_axis(["source", "target"], axis=1)
    delays = random.choice([0, 0, 0, 1, 2], 120)
    edges["layer"] = layers + (delays == 2) * (layers == 6)
    edges["weight"] = random.choice(weights, 120)
    if crosses:
        edges["target_layer"] = (edges.layer - random.choice([0, 0, 0, 2], 120)).clip(0)
    nights = np.maximum(layers // 2 + delays, 4)
    reading |= {"directed": directed, "signed": min(weights) < 0}
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(leaving, "_NODES_IN_A_RANGE", 8)
        patch.setattr(leaving, "_MOST_JOINED_NAMES", 8)
        bigmlcd.import_network(edges[nights == 4], store := f"{folder}/net", **reading)
        for number in np.unique(nights)[1:]:
            rows, order = within_window(edges[nights <= number], keep)
            if rows.empty:
                break
            late = edges[nights == number]
            network = bigmlcd.import_network(late, store, keep_layers=keep, **NIGHTLY, **reading)
            assert network.layers == order
            assert_same_network(network, bigmlcd.read(rows, **reading))


def test_a_first_import_keeps_its_last_layers_too(tmp_path):
    edges = pd.concat(night(layer, 50, 20) for layer in range(5))
    network = bigmlcd.import_network(edges, tmp_path / "net", keep_layers=2)
    fresh = bigmlcd.read(edges[edges.layer > 2])
    assert_same_network(network, fresh)
    assert manifest_of(network).fingerprint == manifest_of(fresh).fingerprint
    assert manifest_of(network).row_counts["rows of dropped layers"] == 750


def test_declared_nodes_stay(tmp_path):
    store, nodes = tmp_path / "net", pd.DataFrame({"node": ["lone", "old"]})
    first = pd.DataFrame({"layer": [1, 1, 2], "source": ["old", "gone", "a"], "target": "b"})
    bigmlcd.import_network(first, store, nodes=nodes)
    later = pd.DataFrame({"layer": [3], "source": "a", "target": "c"})
    network = bigmlcd.import_network(later, store, append=True, keep_layers=2, nodes=nodes[1:])
    names = node_names(network, 0, network.n_nodes).read().to_pylist()
    assert sorted(names) == ["a", "b", "c", "lone", "old"]


def test_only_the_layers_that_change_are_written_and_the_store_stops_growing(tmp_path):
    store, sizes, rows = tmp_path / "net", [], [night(layer) for layer in range(8)]
    bigmlcd.import_network(pd.concat(rows), store)
    for layer in range(8, 22):
        rows.append(pd.concat([night(layer), night(layer - 1, seed=1)[:500]]))
        before = {*store.iterdir()}
        bigmlcd.import_network(rows[-1], store, keep_layers=8 if layer > 8 else None, **NIGHTLY)
        (added,) = {*store.iterdir()} - before
        sizes.append(size_of(store))
        # The first drop parts the layers that were imported into one pack.
        assert size_of(added) < (0.3 if layer != 9 else 0.6) * sizes[-1]
    assert max(sizes[-5:]) < 1.02 * min(sizes[-5:])
    fresh = bigmlcd.import_network(within_window(pd.concat(rows), 8)[0], tmp_path / "fresh")
    assert bigmlcd.info(store, verify=True)["n_nodes"] == fresh.n_nodes < 3500
    # The dropped layer and the replaced one wait a night for their readers.
    assert sizes[-1] < 1.5 * size_of(tmp_path / "fresh")
    assert_same_network(bigmlcd.read(store), fresh)


def test_a_reader_keeps_its_version_and_then_its_space_is_given_back(tmp_path):
    store = tmp_path / "net"
    reader = bigmlcd.import_network(night(0, 200), store)
    for layer in range(1, 5):
        bigmlcd.import_network(night(layer, 200), store, append=True, keep_layers=1)
    assert_holds(reader, night(0, 200))
    assert len([*store.glob("data-*")]) == 3
    del reader
    bigmlcd.import_network([], store, append=True, keep_layers=1)
    assert len([*store.glob("*/pack-*")]) == len([*store.glob("*/*names-*")]) == 1


def test_at_a_url_a_reader_outlasts_one_change(tmp_path):
    reader = bigmlcd.import_network(night(0, 20), url := f"memory://{tmp_path.name}")
    bigmlcd.import_network(night(1, 20), url, append=True, keep_layers=1)
    assert_holds(reader, night(0, 20))
    bigmlcd.import_network(night(2, 20), url, append=True, keep_layers=1)
    with pytest.raises(StoreError, match="open it again"):
        contents(reader)


def test_edges_too_late_for_the_window_change_nothing(tmp_path):
    first = bigmlcd.import_network(night(5, 20), store := tmp_path / "net")
    second = bigmlcd.import_network(night(1, 20), store, keep_layers=1, **NIGHTLY)
    assert manifest_of(second).fingerprint == manifest_of(first).fingerprint
    assert_same_network(second, first)


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_format_takes_it_all(tmp_path, version):
    store = shutil.copytree(FIXTURES / f"store-v{version}.zarr", tmp_path / "net")
    assert f'"format_version": {version}' in (store / "zarr.json").read_text()
    reader, edges = bigmlcd.read(store), pd.read_csv(FIXTURES / "edges.csv")
    assert_holds(reader, edges, directed=True)
    last, node = reader.layers[-1], edges.source[0]
    for keep, layer in ((None, "later"), (None, last), (2, "later")):
        late = pd.DataFrame({"layer": [layer], "source": node, "target": "new", "weight": 2.0})
        edges = pd.concat([edges, late.assign(target_layer=layer)])
        network = bigmlcd.import_network(late, store, keep_layers=keep, directed=True, **NIGHTLY)
        rows = edges[edges.filter(like="layer").isin(network.layers).all(axis=1)]
        assert_same_network(network, bigmlcd.read(rows, directed=True, layer_order=network.layers))
    assert network.layers == [last, "later"]
    assert_holds(reader, pd.read_csv(FIXTURES / "edges.csv"), directed=True)


def test_methods_and_workers_read_a_store_that_has_moved_on(tmp_path, client):
    edges = planted(n_layers=5)[0]
    edges[["source", "target"]] += edges[["layer"]].to_numpy() * 8
    is_late, store = (edges.index % 9 == 0) | (edges.layer == 4), tmp_path / "net"
    bigmlcd.import_network(edges[~is_late | (edges.layer < 3)], store, shard_size=300)
    late, rows = edges[is_late & (edges.layer >= 3)], edges[edges.layer >= 2]
    network = bigmlcd.import_network(late, store, keep_layers=3, client=client, **NIGHTLY)
    assert_holds(network, rows)
    result = bigmlcd.detect(network, coupling="ordinal", client=client)
    scores = bigmlcd.score(rows, result, coupling="ordinal")
    assert scores["modularity"] == pytest.approx(result.summary["modularity"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"merge": True}, "Give --append too"),
        ({"append": True}, "Add --merge"),
        ({"append": True, "keep_layers": 0}, "--keep-layers"),
        (NIGHTLY | {"directed": True}, "'0' of .* is not directed.* Leave out --directed"),
        (NIGHTLY | {"resume": True}, "Only an import from files"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, options, message):
    bigmlcd.import_network(night(0, 20), store := tmp_path / "net")
    before = sorted(store.rglob("*"))
    with pytest.raises(InputError, match=message):
        bigmlcd.import_network(night(0, 20), store, **options)
    assert sorted(store.rglob("*")) == before


def test_the_command(tmp_path):
    bigmlcd.import_network(pd.concat([night(0, 20), night(1, 20)]), store := tmp_path / "net")
    pd.concat([night(1, 20), night(2, 20)]).to_csv(late := tmp_path / "late.csv", index=False)
    run = run_cli("import", late, "-o", store, "--append", "--merge", "--keep-layers", 2, "--json")
    assert json.loads(run.stdout)["n_layers"] == 2
    assert "added: '2'. Layers written again: '1'. Layers dropped: '0'." in run.stderr
