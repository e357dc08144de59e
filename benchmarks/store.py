"""Import beside pyarrow with SciPy, and the time that the program takes to start."""

import statistics
import subprocess
import sys
import time

import numpy as np
import pyarrow.parquet as pq
from scipy.sparse import coo_array

import bigmlcd
from benchmarks.harness import markdown, measure, scratch
from benchmarks.planted import write_planted


def run_import(watch, path, store):
    bigmlcd.import_network({"source": [0], "target": [1]}, store)
    with watch:
        network = bigmlcd.import_network(path, store, overwrite=True)
    return f"{network.n_edges:,} edges, on disk"


def run_scipy(watch, path):
    with watch:
        layer, source, target = (column.to_numpy() for column in pq.read_table(path).columns)
        shape, matrices = (max(source.max(), target.max()) + 1,) * 2, []
        for rows in (layer == name for name in range(layer.max() + 1)):
            half = coo_array((np.ones(rows.sum()), (source[rows], target[rows])), shape).tocsr()
            matrices.append(half + half.T)
    return f"{sum(matrix.nnz for matrix in matrices) // 2:,} edges, in memory"


def parquet():
    with scratch() as folder:
        edges, _ = write_planted(folder, 500_000, 4)
        rows = [
            measure("bigmlcd import", run_import, edges, folder / "net.zarr"),
            measure("pyarrow and SciPy CSR", run_scipy, edges),
        ]
    return markdown("Import of 10M edges from Parquet", rows)


def start_up():
    def seconds(*arguments):
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "bigmlcd", *arguments], check=True, capture_output=True
        )
        return time.perf_counter() - started

    with scratch() as folder:
        pq.read_table(write_planted(folder, 100, 3)[0]).to_pandas().to_csv(
            folder / "e.csv", index=False
        )
        detect = "detect", folder / "e.csv", "-o", folder / "out", "--overwrite"
        medians = [
            statistics.median(seconds(*run) for _ in range(7)) for run in (["--help"], detect)
        ]
    return "**Start-up**, median of 7: `--help` {:.2f} s, `detect` on 100 nodes {:.2f} s\n".format(
        *medians
    )


CASES = {"parquet": parquet, "start_up": start_up}
