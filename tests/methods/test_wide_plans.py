"""bp, the flows and extraction keep to `--memory`, and to the scratch space that they check for."""

import pytest

import bigmlcd
from tests.support import measure_peaks, planted

LIMIT = 420 * 10**6
# The method, its options, and the nodes and groups of a network for which it needs scratch files.
JOBS = {
    "bp, sparse": ("bp", {"messages": "sparse"}, 24_000, 300),
    "bp, full": ("bp", {"communities": 4}, 24_000, 4),
    "multilevel flow": ("mpbtv", {}, 48_000, 600),
    "spectral flow": ("dgfm3", {"communities": 4, "eigenpairs": 4, "trials": 2}, 48_000, 4),
    "extraction": ("extraction", {"seeds": 100}, 48_000, 600),
}


@pytest.mark.parametrize("job", JOBS)
def test_the_peaks_are_within_the_plan(tmp_path, job):
    method, options, n_nodes, n_groups = JOBS[job]
    store, options = tmp_path / "net.zarr", options | {"memory": LIMIT, "scratch": tmp_path}
    bigmlcd.import_network(planted(n_nodes, 3, n_groups, degree=10)[0], store, memory=LIMIT)
    peaks = measure_peaks("detect", store, method, **options)
    if peaks.memory > LIMIT:  # The first run may have had to compile.
        peaks = measure_peaks("detect", store, method, **options)
    assert peaks.summary["n_blocks"] > 2
    assert peaks.summary["n_communities"] >= 4
    assert peaks.memory <= LIMIT
    assert 0 < peaks.scratch <= peaks.planned_scratch
