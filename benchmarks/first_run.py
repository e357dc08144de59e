"""What compiling adds to the first run of each method."""

import os
import resource
import subprocess
import sys

import bigmlcd
from benchmarks.harness import scratch
from bigmlcd.methods.registry import METHODS


def processor_seconds(cache, *words):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, command = used(), [sys.executable, "-m", "bigmlcd", *map(str, words), "--quiet"]
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})
    return used() - before


def methods(names=tuple(METHODS)):
    lines = ["| | First run | Later runs |", "|---|--:|--:|"]
    with scratch() as folder:
        network, _ = bigmlcd.generate(
            "multiplex", n_nodes=61, n_layers=5, communities=4, mixing=0.2, max_degree=15
        )
        bigmlcd.export(network, edges := folder / "edges.csv")
        for name in names:
            words = "detect", edges, "--method", name, "-o", folder / "out", "--overwrite"
            first, later = (processor_seconds(folder / name, *words) for _ in range(2))
            lines.append(f"| `{name}` | {first:.1f} | {later:.1f} |")
            print(lines[-1], file=sys.stderr, flush=True)
    title = "**Seconds of processor time for `detect` on a CSV file of 61 nodes in 5 layers**"
    return "\n".join([title, "", *lines, ""])


CASES = {"methods": methods}
