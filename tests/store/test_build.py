import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given

import bigmlcd
from bigmlcd import InputError, StoreError
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.metrics.modularity import send_boundary
from bigmlcd.store.build import dictionary
from bigmlcd.store.network import manifest_of, node_names
from tests.support import cases, dense, planted

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def store(tmp_path):
    bigmlcd.import_network(planted()[0], tmp_path / "net.zarr", shard_size=300)
    return tmp_path / "net.zarr"


@given(case=cases())
def test_blocks_hold_the_dense_matrices(engine, case):
    network, truth = bigmlcd.read(case.edges, **case.reading), dense(case.edges, **case.reading)
    blocks = load_blocks(engine, network, "active", 60)
    keys = engine.map(lambda block: block.keys, blocks.parts)
    seen = engine.map(with_ghosts, keys, engine.step(send_boundary, blocks.parts, keys).mail)
    every_key = np.concatenate(list(engine.fetch(keys)))
    forward, backward = np.zeros((2, len(every_key), len(every_key)))
    for block, local in zip(engine.fetch(blocks.parts), engine.fetch(seen), strict=True):
        state = np.searchsorted(every_key, local)
        for matrix, arcs in ((forward, block.arcs), (backward, block.arcs_in)):
            matrix[state[arcs.row_of_entries()], state[arcs.indices]] = arcs.full_weights()
        assert np.allclose(block.strength, truth.adjacency.sum(1)[state[: len(block.keys)]])
        assert np.allclose(block.strength_in, truth.adjacency.sum(0)[state[: len(block.keys)]])
    if case.reading["directed"]:
        assert np.allclose(forward, truth.adjacency)
        assert np.array_equal(backward, forward.T)
    else:
        assert np.allclose(forward + np.diag(forward.diagonal()), truth.adjacency)
        assert np.array_equal(forward, forward.T)


def test_shards_are_about_equal(store):
    shards = [s for pack in manifest_of(bigmlcd.read(store)).packs for s in pack.shards]
    assert len(shards) >= 9
    assert all(200 < shard.n_arcs < 330 and not shard.weighted for shard in shards)


def test_zarr_opens_the_store(store):
    group = zarr.open_group(store, mode="r")
    packs = group.attrs["bigmlcd"]["packs"]
    assert sum(group[f"{p['path']}/indices"].shape[0] for p in packs) == 2 * len(planted()[0])


def test_fingerprint_follows_content_alone(tmp_path, client):
    edges, _ = planted()
    edges.to_csv(tmp_path / "edges.csv", index=False)
    flipped = edges.rename(columns={"source": "target", "target": "source"})[::-1]
    same = [
        bigmlcd.read(edges),
        bigmlcd.read(flipped, shard_size=100),
        bigmlcd.import_network(tmp_path / "edges.csv", tmp_path / "a", client=client),
    ]
    other = [edges[1:], edges.assign(weight=2), edges + 1]
    assert len({bigmlcd.info(network)["fingerprint"] for network in same + other}) == 4


@pytest.mark.parametrize("prefix", ["", "n"])
def test_names_are_numbered_in_order_across_pieces_and_parts(monkeypatch, tmp_path, prefix):
    monkeypatch.setattr(dictionary, "_NAMES_IN_A_PART", 20)
    monkeypatch.setattr("bigmlcd.formats.sources.piece_rows", lambda _: 200)
    edges, _ = planted()
    edges = edges.assign(
        source=prefix + edges.source.astype(str), target=prefix + edges.target.astype(str)
    )
    edges.to_csv(tmp_path / "edges.csv", index=False)
    network = bigmlcd.import_network(tmp_path / "edges.csv", tmp_path / "net")
    expected = sorted(f"n{i}" for i in range(120)) if prefix else list(range(120))
    assert len(manifest_of(network).names) > 5
    assert node_names(network, 7, 111).read().to_pylist() == expected[7:111]
    monkeypatch.undo()
    assert (
        bigmlcd.info(network)["fingerprint"] == bigmlcd.info(tmp_path / "edges.csv")["fingerprint"]
    )


def test_repeated_edges(caplog):
    edges = pd.DataFrame({"source": [*"abbcc"], "target": [*"bacbd"], "weight": [1, 2, 3, 3, 0]})
    for duplicates, total in (("max", 5), ("sum", 9)):
        assert "--duplicates max" not in caplog.text
        manifest = manifest_of(bigmlcd.read(edges, duplicates=duplicates))
        assert (manifest.n_edges, manifest.layers[0].total_strength) == (2, 2 * total)
        assert manifest.row_counts == {"rows of weight zero": 1, "repeated edges merged": 2}
    assert "--duplicates max" in caplog.text


@pytest.mark.parametrize(
    ("given_order", "expected"),
    [
        (["10", "9", "2.5"], ["2.5", "9", "10"]),
        (["2021-01-05", "2020-12-31"], ["2020-12-31", "2021-01-05"]),
        (["work", "10", "home"], ["work", "10", "home"]),
    ],
)
def test_layer_order(given_order, expected):
    edges = pd.DataFrame({"layer": given_order, "source": 0, "target": 1})
    assert bigmlcd.read(edges).layers == expected
    assert bigmlcd.read(edges, layer_order=expected[::-1]).layers == expected[::-1]
    with pytest.raises(InputError, match="leaves out"):
        bigmlcd.read(edges, layer_order=expected[1:])


@pytest.mark.parametrize("damage", ["missing", "flipped"])
def test_damage_is_an_error_not_zeros(store, damage):
    assert bigmlcd.info(store, verify=True)["verified"]
    chunk = next(store.glob("data-*/pack-2/indices/c/0"))
    content = bytearray(chunk.read_bytes())
    content[20] ^= 1
    chunk.unlink() if damage == "missing" else chunk.write_bytes(content)
    with pytest.raises(StoreError, match="pack-2/indices"):
        bigmlcd.info(store, verify=True)
    with pytest.raises(StoreError, match="pack-2/indices"):
        bigmlcd.detect(store)


def test_newer_and_unfinished_stores_are_refused(store):
    manifest = json.loads((store / "zarr.json").read_text())
    manifest["attributes"]["bigmlcd"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(manifest))
    with pytest.raises(StoreError, match="Upgrade"):
        bigmlcd.read(store)
    (store / "zarr.json").unlink()
    with pytest.raises(StoreError, match="did not finish"):
        bigmlcd.read(store)


def test_overwriting_keeps_the_old_store_until_the_new_is_whole(store):
    before = sorted(store.rglob("*"))
    bad = pd.DataFrame({"source": [1], "target": [2], "weight": [-1]})
    with pytest.raises(InputError, match="weight"):
        bigmlcd.import_network(bad, store, overwrite=True)
    assert sorted(store.rglob("*")) == before
    bigmlcd.import_network(bad.abs(), store, overwrite=True)
    assert bigmlcd.info(store, verify=True)["n_edges"] == 1
    assert len(list(store.iterdir())) == 2


def test_a_large_input_goes_to_a_temporary_store(monkeypatch, tmp_path):
    monkeypatch.setattr("bigmlcd.api.opening._EDGE_BYTES", 2**40)
    network = bigmlcd.read(planted()[0], scratch=tmp_path)
    assert tmp_path in Path(network.path).parents
    assert bigmlcd.detect(network).summary["n_communities"] == 4
    del network
    assert not list(tmp_path.iterdir())


def test_a_store_at_a_url():
    network = bigmlcd.import_network(planted()[0], "memory://tests/net.zarr", overwrite=True)
    bigmlcd.detect(network.path, output="memory://tests/out", overwrite=True)
    assert len(bigmlcd.load_result("memory://tests/out").to_arrow()) == 360


def test_format_version_1_opens(tmp_path):
    store = shutil.copytree(FIXTURES / "store-v1.zarr", tmp_path / "net.zarr")
    edges, result = pd.read_csv(FIXTURES / "edges.csv"), bigmlcd.load_result(FIXTURES / "result-v1")
    truth = dense(edges, directed=True)
    expected = truth.modularity(truth.labels(result.to_pandas()))
    assert bigmlcd.info(store, verify=True)["n_edges"] == len(edges)
    assert bigmlcd.score(store, result)["modularity"] == pytest.approx(expected)
    assert result.summary["modularity"] == pytest.approx(expected)
