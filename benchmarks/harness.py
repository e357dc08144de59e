"""Run each contestant in a fresh process, and measure its memory from outside."""

import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bigmlcd.engine.plan import format_size, peak_memory


@dataclass
class Row:
    tool: str
    seconds: float
    peak_bytes: int
    quality: str


class Stopwatch:
    """A contestant times its own work with `with watch:`, leaving out set-up and scoring."""

    seconds = 0.0

    def __enter__(self):
        self._start = time.perf_counter()

    def __exit__(self, *_):
        self.seconds += time.perf_counter() - self._start


def measure(tool, contestant, *arguments, only_children=False):
    """Run `contestant(watch, *arguments)`, which returns its quality as text.

    `only_children` is for a contestant that merely waits for a program.
    """
    print(f"  running {tool}", file=sys.stderr, flush=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process, peak = psutil.Process(pool.submit(os.getpid).result()), 0
        future = pool.submit(_run, contestant, arguments)
        while not future.done():
            peak = max(peak, _resident(process, only_children))
            time.sleep(0.1)
        seconds, own_peak, quality = future.result()
    return Row(tool, seconds, peak if only_children else max(peak, own_peak), quality)


def _run(contestant, arguments):
    watch = Stopwatch()
    quality = contestant(watch, *arguments)
    return watch.seconds, peak_memory(), quality


def _resident(process, only_children):
    total = 0
    for member in [process] * (not only_children) + process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += member.memory_info().rss
    return total


def markdown(title, rows):
    """Format a table. Ratios are to the first row."""
    lines = [
        f"**{title}**",
        "",
        "| | Seconds | Time ratio | Peak memory | Quality |",
        "|---|--:|--:|--:|---|",
    ]
    for row in rows:
        ratio, memory = row.seconds / rows[0].seconds, format_size(row.peak_bytes)
        lines.append(f"| {row.tool} | {row.seconds:.2f} | {ratio:.1f} | {memory} | {row.quality} |")
    return "\n".join(lines) + "\n"


class SkippedError(Exception):
    """A case cannot run here, for the reason given."""


def public_network(name):
    if not (data := os.environ.get("BIGMLCD_DATA")):
        raise SkippedError("set BIGMLCD_DATA to the folder of public networks")
    return Path(data, "networks", name)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="bigmlcd-bench-") as folder:
        yield Path(folder)
