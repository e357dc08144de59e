"""Whole commands within a bound on memory, beside a bare pass over the same arcs."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

import bigmlcd
from benchmarks.harness import markdown, measure, scratch
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.shared import Shared


def command(*arguments):
    words = [sys.executable, "-m", "bigmlcd", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def run_command(watch, *arguments):
    """The last argument is the scratch folder, whose disk is watched."""
    with watch, ThreadPoolExecutor(1) as pool:
        disk, running = arguments[-1], pool.submit(command, *arguments)
        before = least = shutil.disk_usage(disk).free
        while not wait([running], timeout=0.25).done:
            least = min(least, shutil.disk_usage(disk).free)
    summary = running.result()
    found = [f"{key} {summary[key]:.4f}" for key in ("modularity", "codelength") if key in summary]
    found += [f"{summary['n_communities']:,} communities"] if "n_communities" in summary else []
    nanoseconds, n_bytes = (x / summary["n_edges"] for x in (watch.seconds * 1e9, before - least))
    return ", ".join([f"{nanoseconds:,.0f} ns and {n_bytes:.0f} bytes of disk an edge", *found])


def measure_command(name, *arguments):
    row = measure(name, run_command, *arguments, only_children=True)
    print(row, file=sys.stderr, flush=True)
    return row


def _read_neighbours(block, labels):
    return int(np.take(labels, block.indices, mode="clip").sum())


def run_bare_pass(watch, store, memory, folder):
    """Read the label at the far end of every arc, once: the least that a sweep can cost."""
    with open_engine(EngineOptions(memory=memory, scratch=folder)) as engine:
        stream = stream_network(engine, bigmlcd.read(store), "active", 8)
        labels = Shared(np.ones(stream.n_states, np.int32))
        with watch:
            n_arcs = sum(engine.collect(_read_neighbours, stream.blocks, labels))
    return f"{watch.seconds * 1e9 / n_arcs:.1f} ns an arc"


def bounded(n_nodes, methods, memory="2GB"):
    """Four layers of mean degree 10, with uneven degrees and 1,000 uneven communities."""
    bigmlcd.compile_kernels(methods)
    with scratch() as folder:
        limits, store = ["--memory", memory, "--scratch", folder], folder / "net.zarr"
        sizes = ["--n-nodes", n_nodes, "--n-layers", 4, "--communities", 1000, "--max-degree", 75]
        made, edges = folder / "made", folder / "edges.parquet"
        size = command("generate", "multiplex", *sizes, "--mixing", 0.3, "-o", made, *limits)
        bigmlcd.export(made / "network.zarr", edges)
        shutil.rmtree(made)
        rows = [measure_command("import", "import", edges, "-o", store, *limits)]
        rows.insert(0, measure("A bare pass", run_bare_pass, store, memory, folder))
        for method in methods:
            arguments = "detect", store, "-o", folder / method, "--method", method
            rows.append(measure_command(method, *arguments, *limits))
    title = f"{size['n_edges']:,} edges, {4 * n_nodes:,} state nodes, `--memory {memory}`"
    return markdown(title, rows)


CASES = {
    "ten_million": lambda: bounded(500_000, ["leiden", "mapeq"]),
    "hundred_million": lambda: bounded(5_000_000, ["leiden", "mapeq"]),
    "billion": lambda: bounded(50_000_000, ["leiden"], "8GB"),
}
