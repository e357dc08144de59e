"""Every method within `--memory 2GB`, the growth with size, workers, and a nightly run."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import pyarrow.compute as pc
import pyarrow.parquet as pq

import bigmlcd
from benchmarks.harness import markdown, measure, scratch
from benchmarks.planted import write_planted
from bigmlcd.engine.core import Engine

METHODS = {
    "leiden": [],
    "mapeq": [],
    "bp": ["--communities", 4],
    "dgfm3": ["--communities", 4],
    "extraction": ["--seeds", 1000],
    "mpbtv": ["--communities", 4],
}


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


def run_all(n_nodes, methods, memory, *reading):
    """Four layers of mean degree 10, with four communities."""
    with scratch() as folder:
        limits, store = ["--memory", memory, "--scratch", folder], folder / "net.zarr"
        sizes = ["--n-nodes", n_nodes, "--n-layers", 4, "--communities", 4, "--max-degree", 75]
        model, edges = ["--mixing", 0.3, "--concentration", "inf"], folder / "edges.parquet"
        size = command("generate", "multiplex", *sizes, *model, "-o", folder / "made", *limits)
        bigmlcd.export(folder / "made/network.zarr", edges)
        rows = [measure_command("import", "import", edges, "-o", store, *reading, *limits)]
        for method in methods:
            arguments = "detect", store, "-o", folder / method, "--method", method, *METHODS[method]
            rows.append(measure_command(method, *arguments, *limits))
    title = f"{size['n_edges']:,} edges, {4 * n_nodes:,} state nodes, `--memory {memory}`"
    return markdown(title, rows)


def bounded(n_nodes, methods=tuple(METHODS), memory="2GB"):
    run_all(20_000, methods, memory, "--shard-size", 200_000)  # Compiles the kernels.
    return run_all(n_nodes, methods, memory)


def run_workers(watch, store, n_workers):
    sent, run_step = [], Engine.run_step

    def counting(engine, *arguments, **options):
        step = run_step(engine, *arguments, **options)
        sent.append(step.mail.n_bytes)
        return step

    Engine.run_step = counting
    summary = bigmlcd.detect(store, workers=n_workers).summary
    watch.seconds = summary["solve_seconds"]
    return (
        f"Q = {summary['modularity']:.4f}; {len(sent)} steps send {sum(sent) / 1e6:,.0f} MB, "
        f"at most {max(sent) / 1e6:,.0f} MB in one"
    )


def workers(n_nodes=500_000):
    with scratch() as folder:
        edges, _ = write_planted(folder, n_nodes, 4)
        store = bigmlcd.import_network(edges, folder / "net.zarr", shard_size=2_500_000).path
        rows = [
            measure(name, run_workers, store, n) for name, n in (("2 workers", 2), ("1 worker", 1))
        ]
    return markdown(f"`leiden` on {20 * n_nodes:,} planted edges in 8 blocks", rows)


def run_night(watch, store, initial):
    bigmlcd.detect(store, coupling="ordinal", initial=initial)  # Loads the kernels.
    with watch:
        summary = bigmlcd.detect(store, coupling="ordinal", initial=initial).summary
    return f"Q = {summary['modularity']:.5f}"


def nightly(n_nodes=20_000):
    with scratch() as folder:
        network, _ = bigmlcd.generate(
            "temporal", n_nodes=n_nodes, n_layers=20, communities=20, mixing=0.3
        )
        bigmlcd.export(network, folder / "edges.parquet")
        edges, store = pq.read_table(folder / "edges.parquet"), folder / "net.zarr"
        bigmlcd.import_network(edges.filter(pc.field("layer") < 19), store)
        bigmlcd.detect(store, coupling="ordinal", output=folder / "yesterday")
        bigmlcd.import_network(edges.filter(pc.field("layer") == 19), store, append=True)
        rows = [
            measure("`--initial yesterday`", run_night, store, folder / "yesterday"),
            measure("afresh", run_night, store, None),
        ]
    return markdown(f"One new layer in twenty, {len(edges):,} edges", rows)


CASES = {
    "ten_million": lambda: bounded(500_000),
    "hundred_million": lambda: bounded(5_000_000),
    "billion": lambda: bounded(50_000_000, ["leiden"], "8GB"),
    "workers": workers,
    "nightly": nightly,
}
