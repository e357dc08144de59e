"""`generate` as a user meets it: outputs, their own partition or edges, and refusals."""

import json

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from bigmlcd import InputError
from bigmlcd.api import generation
from bigmlcd.synthetic import driver, partitions
from tests.support import run_cli


def test_generate_detect_and_compare_from_the_command_line(tmp_path):
    size = "--n-nodes 300 --n-layers 4 --communities 3 --seed 2 --concentration inf"
    model = "--mixing 0.1 --copy-probability 0.9 --min-degree 8 --max-degree 40"
    arguments = f"generate multiplex {size} {model} -o net --json".split()
    summary = json.loads(run_cli(*arguments, cwd=tmp_path).stdout)
    assert sorted(path.name for path in (tmp_path / "net").iterdir()) == [
        "network.zarr",
        "truth.parquet",
    ]
    result = bigmlcd.detect(tmp_path / "net/network.zarr", omega=0.1, output=tmp_path / "out")
    assert result.summary["fingerprint"] == summary["fingerprint"]
    assert result.summary["network_attributes"]["parameters"] == summary["parameters"]
    scores = json.loads(run_cli("compare", "out", "net", "--json", cwd=tmp_path).stdout)
    assert min(scores["nmi"], scores["ami"]) > 0.95


@pytest.mark.parametrize("model", ["multiplex", "modes"])
def test_a_seed_gives_one_network_anywhere(model, client, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "ROWS_IN_A_PIECE", 8000)
    monkeypatch.setattr(partitions, "STATES_IN_A_TASK", 2000)
    options = {"n_nodes": 1500, "n_layers": 3}
    truths = [
        bigmlcd.generate(model, **options, **where).truth
        for where in ({}, {"client": client, "output": tmp_path / "net"}, {"memory": "400MB"})
    ]
    assert len({truth.summary["fingerprint"] for truth in truths}) == 1
    assert all(truth.to_arrow().equals(truths[0].to_arrow()) for truth in truths)
    other = bigmlcd.generate(model, seed=1, **options).truth
    assert other.summary["fingerprint"] != truths[0].summary["fingerprint"]


def test_the_output_appears_whole_or_not_at_all(tmp_path, monkeypatch):
    first = bigmlcd.generate("modes", tmp_path / "net").truth.summary
    with pytest.raises(InputError, match="--overwrite"):
        bigmlcd.generate("modes", tmp_path / "net")
    with pytest.raises(InputError, match="not an earlier output"):
        bigmlcd.generate("modes", tmp_path, overwrite=True)
    monkeypatch.setattr(generation, "build", lambda *_: 1 / 0)
    for name in ("net", "new"):
        with pytest.raises(ZeroDivisionError):
            bigmlcd.generate("dsbm", tmp_path / name, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["net"]
    assert bigmlcd.info(tmp_path / "net/network.zarr")["fingerprint"] == first["fingerprint"]


def test_an_object_store_as_output():
    network, truth = bigmlcd.generate("modes", "memory://generated/net")
    assert bigmlcd.info(network, verify=True)["fingerprint"] == truth.summary["fingerprint"]
    assert bigmlcd.compare("memory://generated/net", truth)["nmi"] == 1


def test_a_users_partition_keeps_its_names(tmp_path):
    rows = [(f"{i:03}", layer, "NA" if i % 2 else "b") for layer in "yx" for i in range(80)][:-20]
    table = pd.DataFrame(rows, columns=["node", "layer", "community"])
    table.to_csv(tmp_path / "mine.csv", index=False)
    network, truth = bigmlcd.generate("given", partition=tmp_path / "mine.csv", mixing=0)
    assert sorted(truth.to_pandas().itertuples(index=False, name=None)) == sorted(rows)
    layers = [(layer["name"], layer["n_nodes"]) for layer in bigmlcd.info(network)["layers"]]
    assert layers == [("y", 80), ("x", 60)]
    assert bigmlcd.score(network, truth, omega=0, gamma=0)["modularity"] == pytest.approx(1)

    flat = bigmlcd.generate("given", partition=table[:80].drop(columns="layer"), n_layers=3)
    assert (flat.network.layers, flat.truth.summary["n_states"]) == ([0, 1, 2], 240)
    with pytest.raises(InputError, match="two rows for node '000' in layer 'y'"):
        bigmlcd.generate("given", partition=pd.concat([table, table[:1]]))


def test_a_users_edge_model():
    def chains(layer, communities, rng):
        sources = np.flatnonzero(communities[1:] == communities[:-1])
        return sources, sources + 1, rng.uniform(1, 2, len(sources))

    network, truth = bigmlcd.generate("temporal", n_layers=3, edges=chains)
    n_chains = len(truth.to_pandas().groupby(["layer", "community"]))
    assert network.n_edges == 450 - n_chains
    assert bigmlcd.info(network)["weighted"]
    assert bigmlcd.score(network, truth, omega=0, gamma=0)["modularity"] == pytest.approx(1)
    with pytest.raises(InputError, match="places from 0 to 149"):
        bigmlcd.generate("temporal", n_layers=3, edges=lambda *_: ([0], [150]))


def entries(*rows):
    columns = ["source_layer", "target_layer", "probability", "source_node", "target_node"]
    return pd.DataFrame(rows, columns=columns[: len(rows[0])])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("lfr", {}, "no model 'lfr'"),
        ("multiplex", {"copy_probability": 1.2}, "--copy-probability must be from 0 to 1"),
        ("multiplex", {"mixing": float("nan")}, "--mixing must be"),
        ("multiplex", {"n_nodes": 10.5}, "--n-nodes must be a whole number"),
        ("multiplex", {"change_points": [3]}, "--change-points is not an option"),
        ("multiplex", {"edges": "sbm", "mixing": 0.1}, "--mixing is not an option"),
        ("multiplex", {"min_degree": 9, "max_degree": 5}, "--min-degree .9. cannot be above"),
        ("multiplex", {"max_degree": 1000}, "--max-degree .1000. must be below"),
        ("multiplex", {"shares": "1,2", "communities": 3}, "--shares has 2 values"),
        ("multiplex", {"n_nodes": 10**5, "memory": "400MB"}, "Raise --memory"),
        ("temporal", {"change_points": "100"}, "--change-points are layers from 1 to 99"),
        ("temporal", {"change_probability": 0.1}, "without --change-points"),
        ("block-multiplex", {"n_layers": 10}, "multiple of --layer-groups"),
        ("dsbm", {"mean_degree": 200}, "--mean-degree 200 needs more edges"),
        ("msbm", {"p_in": 0.01}, "--p-out .0.05. cannot be above --p-in"),
        ("embedded", {"communities": 3, "community_size": 400}, "need 1,200 nodes"),
        ("embedded", {"n_nodes": 10**6, "memory": "8GB"}, "Ask for fewer nodes, edges"),
        ("given", {}, "needs --partition"),
        ("custom", {}, "needs --dependency"),
        ("custom", {"dependency": [[0, 1]]}, "square matrix"),
        ("custom", {"dependency": np.eye(2)}, "layer 0 copies from itself"),
        ("custom", {"dependency": 0.6 - 0.6 * np.eye(3)}, "of layer 0 sum to 1.2"),
        ("custom", {"dependency": entries((0, 1, 0.6, 1, 7), (0, 1, 0.6, 2, 7))}, "node 7 in l"),
        ("custom", {"dependency": entries((0, 1, 0.6, 1, 1000))}, "row 0 .*target_node must"),
        ("custom", {"dependency": entries((0, 1, 0.5)), "aspects": "ordered:3"}, "--aspects"),
        (
            "custom",
            {"dependency": entries((0, 1, 0.5), (2, 1, 0.1)), "aspects": "ordered"},
            "row 1 .*layer 1 copies from the later layer 2, against time",
        ),
        (
            "custom",
            {"dependency": entries((1, 2, 0.5)), "aspects": "ordered:2,ordered:2", "n_layers": 4},
            "against time",
        ),
    ],
)
def test_impossible_parameters_are_refused_by_name(model, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bigmlcd.generate(model, tmp_path / "net", **options)
    assert not any(tmp_path.iterdir())
