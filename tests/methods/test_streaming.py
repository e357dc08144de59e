"""`leiden` and `mapeq` on a network that is large enough to be streamed in many blocks."""

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from benchmarks.planted import write_planted
from tests.support import measure_peaks

BOTH = pytest.mark.parametrize("method", ["leiden", "mapeq"])


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """A million edges in 300 groups, with some hubs: the store, and the planted partition."""
    folder = tmp_path_factory.mktemp("planted")
    edges, truth = write_planted(folder, 50_000, 4, n_groups=300)
    random = np.random.default_rng(0)
    hubs = {
        "layer": 0,
        "source": np.arange(30_000) % 2,
        "target": random.permutation(50_000)[:30_000],
    }
    table = pd.concat([pd.read_parquet(edges), pd.DataFrame(hubs)])
    return bigmlcd.import_network(table, folder / "net.zarr", shard_size=2**19).path, truth


@BOTH
def test_many_blocks_keep_the_labels_the_quality_and_the_plan(planted, tmp_path, method):
    store, truth = planted
    model = {"omega": 0.5} if method == "leiden" else {}  # Weak coupling takes a second start.
    roomy, target = bigmlcd.detect(store, method, **model), bigmlcd.score(store, truth, **model)
    assert roomy.summary["converged"]
    if method == "leiden":
        assert roomy.summary["modularity"] >= target["modularity"]
    else:
        assert roomy.summary["codelength"] <= target["codelength"]
    limits = {"memory": "380MB", "scratch": tmp_path, "output": tmp_path / "out"}
    peaks = measure_peaks("detect", store, method, **model, **limits)
    assert peaks.summary["n_blocks"] > roomy.summary["n_blocks"]
    assert bigmlcd.load_result(tmp_path / "out").to_arrow() == roomy.to_arrow()
    assert peaks.memory <= 380e6
    assert 0 < peaks.scratch <= peaks.planned_scratch


def test_too_little_memory_for_the_labels_is_said(planted, caplog):
    bigmlcd.score(*planted, memory="375MB")
    assert "state nodes must stay in memory, so this run may take" in caplog.text


@BOTH
def test_a_sample_of_the_communities_shows_when_to_split_them(monkeypatch, method, tmp_path):
    """A sample must not hide small groups inside the communities of the start."""
    for module in ("leiden.level", "mapeq.search"):
        monkeypatch.setattr(f"bigmlcd.methods.{module}.SAMPLED_ROWS", 0)
    edges, truth = write_planted(tmp_path, 15_000, 4, n_groups=1500, degree=12, mixing=0.1)
    summary, target = bigmlcd.detect(edges, method).summary, bigmlcd.score(edges, truth)
    if method == "leiden":
        assert summary["modularity"] >= target["modularity"]
    else:
        assert summary["codelength"] <= target["codelength"] * 1.001
