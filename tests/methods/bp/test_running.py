"""Shards, workers, scratch files, awkward networks and the command line."""

import json

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from bigmlcd.engine import tasks
from bigmlcd.errors import InputError
from tests.support import planted, run_cli


@pytest.mark.parametrize("gamma", [1, 2])
@pytest.mark.usefixtures("rough_spectra", "no_verdict")
def test_eight_shards_a_layer_are_as_accurate_in_at_most_twice_the_sweeps(gamma):
    edges, truth = planted(1900, 2, 4, 10, 0.5)
    whole, cut = (
        bigmlcd.detect(edges, "bp", communities=4, gamma=gamma, shard_size=size)
        for size in (None, len(edges) // 8)
    )
    assert (whole.summary["n_blocks"], cut.summary["n_blocks"]) == (1, 16)
    assert bigmlcd.compare(cut, truth)["ami"] > bigmlcd.compare(whole, truth)["ami"] - 0.005 > 0.8
    for one, many in zip(whole.summary["runs"], cut.summary["runs"], strict=True):
        assert many["phase"] == "retrieval"
        assert many["n_sweeps"] <= 2 * one["n_sweeps"]


@pytest.mark.parametrize(
    ("shard_size", "options"),
    [(None, {"communities": 3}), (11_000, {"communities": 3}), (11_000, {"messages": "sparse"})],
)
@pytest.mark.usefixtures("rough_spectra")
def test_workers_give_the_result_of_threads(client, shard_size, options, request):
    if shard_size:
        request.getfixturevalue("one_search")
    network = bigmlcd.read(planted(700, 3, 3, 10, 0.3)[0], shard_size=shard_size)
    threads, workers = (
        bigmlcd.detect(network, "bp", **options, **where) for where in ({}, {"client": client})
    )
    assert (threads.summary["n_blocks"] > 1) == bool(shard_size)
    assert threads.to_arrow().equals(workers.to_arrow())
    assert threads.summary["runs"] == workers.summary["runs"]
    assert threads.summary["z_score"] == workers.summary["z_score"]


@pytest.mark.usefixtures("rough_spectra")
def test_messages_go_to_scratch_files_when_memory_is_short(tmp_path, monkeypatch):
    network = bigmlcd.read(planted(5000, 2, 4, 10, 0.3)[0], shard_size=60_000)
    spilled, spill = [], tasks.spill

    def watched(values, path):
        spilled.extend(getattr(value, "messages", None) for value in values.values())
        return spill(values, path)

    roomy = bigmlcd.detect(network, "bp", communities=4)
    monkeypatch.setattr(tasks, "spill", watched)
    tight = bigmlcd.detect(network, "bp", communities=4, memory="367MB", scratch=tmp_path)
    assert {messages.dtype for messages in spilled if messages is not None} == {np.dtype("float32")}
    assert tight.to_arrow().equals(roomy.to_arrow())


AWKWARD = {
    "two nodes": {"source": [0], "target": [1]},
    "only self-loops": {"source": [0, 1], "target": [0, 1]},
    "an empty layer": {
        "layer": [0, 0, 1],
        "source": [0, 1, 0],
        "target": [1, 2, 1],
        "weight": [1, 1, 0],
    },
    "a thousand layers": {
        "layer": range(1000),
        "source": np.arange(1000) % 3,
        "target": [3] * 1000,
    },
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_networks_have_no_structure(name, tmp_path):
    edges = pd.DataFrame(AWKWARD[name])
    bigmlcd.detect(edges, "bp", max_communities=3, presence="all", output=tmp_path / "out")
    result = bigmlcd.load_result(tmp_path / "out")
    assert not result.summary["significant"]
    assert result.to_pandas().probability.between(0, 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"communities": 1}, "--communities"),
        ({"max_communities": 5000, "messages": "full"}, "at most 1024"),
        ({"communities": 5000, "marginals": True}, "at most 1024 with --marginals"),
        ({"communities": 10**6}, "at most 262144"),
        ({"communities": 3, "max_communities": 4}, "one of them"),
        ({"beta": 0}, "--beta"),
        ({"beta": float("nan")}, "--beta"),
        ({"directed": True}, "--symmetrize"),
        ({"initial": "x.csv"}, "does not use --initial"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.detect(planted()[0], "bp", **options)


def test_the_terminal_says_when_there_is_no_structure(tmp_path):
    planted(300, 4, mixing=1.0)[0].to_csv(tmp_path / "noise.csv", index=False)
    options = "--method", "bp", "--max-communities", 3, "--marginals"
    done = run_cli("detect", "noise.csv", "-o", "out", *options, cwd=tmp_path)
    assert "No structure was found" in done.stdout, done.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["significant"] is False
    columns = pd.read_parquet(tmp_path / "out" / "marginals.parquet").columns
    assert list(columns[:4]) == ["node", "layer", "p0", "p1"]
