"""A method that is added by the steps in docs/architecture.md needs nothing else."""

import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import bigmlcd
from bigmlcd.methods.registry import METHODS
from tests.methods.toy.parameters import ToyParameters
from tests.support import planted

EDGES = planted(n_layers=1)[0].assign(weight=lambda x: np.random.default_rng(0).random(len(x)))
PROGRAM = """
from bigmlcd.methods.registry import METHODS
from tests.methods.toy.parameters import ToyParameters
METHODS["toy"] = ToyParameters
from bigmlcd.cli.main import main
main()
"""


def test_it_runs_on_threads_on_workers_and_from_the_command_line(client, monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "toy", ToyParameters)
    graph = nx.from_pandas_edgelist(EDGES, edge_attr="weight")
    strength = graph.degree(weight="weight")
    leaders = [
        max([node, *graph[node]], key=lambda other: strength[other] + 0.5 * (other == node))
        for node in sorted(graph)
    ]
    store = bigmlcd.import_network(EDGES, tmp_path / "net.zarr", shard_size=200).path
    on_threads = bigmlcd.detect(store, "toy", head_start=0.5)
    assert on_threads.summary["n_blocks"] > 3
    assert adjusted_rand_score(leaders, on_threads.to_pandas().community) == 1
    on_workers = bigmlcd.detect(store, "toy", head_start=0.5, client=client)
    assert on_workers.to_arrow() == on_threads.to_arrow()

    words = "detect", store, "--method", "toy", "--head-start", "0.5", "-o", tmp_path / "out"
    subprocess.run(
        [sys.executable, "-c", PROGRAM, *words], cwd=Path(__file__).parents[2], check=True
    )
    assert bigmlcd.load_result(tmp_path / "out").to_arrow() == on_threads.to_arrow()
    with pytest.raises(bigmlcd.InputError, match=r"does not use --head-start\. It is for toy"):
        bigmlcd.detect(store, head_start=1)
