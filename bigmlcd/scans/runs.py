"""Run the points of a scan: side by side when the network is small, and in turn when it is not."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from bigmlcd import progress
from bigmlcd.blocks.ghosted import STATE_LOAD
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.inline import InlineEngine
from bigmlcd.engine.plan import Plan
from bigmlcd.engine.tasks import Each
from bigmlcd.linalg.blas import one_blas_thread
from bigmlcd.methods.parameters import parameter_hashes
from bigmlcd.result import Result
from bigmlcd.solving import run_method
from bigmlcd.store.network import Network, manifest_of

# A whole run of the hungriest method, for each arc.
_RUN_BYTES = 1000


class PointRun(NamedTuple):
    """One point of a scan, and where its result goes."""

    method: str
    parameters: Any
    origin: dict[str, Any] | None
    url: str


def run_points(
    engine: Engine, network: Network, runs: Sequence[PointRun], prepare: Callable[[Result], None]
) -> None:
    """Save each run's result as soon as it can be.

    `prepare` gets the first result, and only then readies the output: a refused option leaves
    nothing behind.
    """
    for number, (run, result) in enumerate(_unsaved_results(engine, network, runs)):
        if number == 0:
            prepare(result)
        _save(result, run)


def _unsaved_results(
    engine: Engine, network: Network, runs: Sequence[PointRun]
) -> Iterator[tuple[PointRun, Result]]:
    plan, run_bytes = engine.plan, _run_bytes(network, runs[0].parameters)
    fits = plan.limit is None or engine.in_process or engine.n_slots * run_bytes <= plan.free_bytes
    # A driver reads the files that options name, and other machines may not have them.
    can_move = engine.on_this_machine or not parameter_hashes(runs[0].parameters)
    if len(runs) == 1 or run_bytes > plan.task_bytes or not (fits and can_move):
        for number, run in enumerate(runs, 1):
            with progress.stage(f"point {number} of {len(runs)}"):
                result = _solve(engine, network, run)
            yield run, result
        return

    held, start = engine.hold([network]), 0
    engine.reserve(run_bytes)
    while start < len(runs):
        # Tasks hand back a few results at a time, until the output is ready and if it is in reach.
        saving = start > 0 and engine.on_this_machine and not files.is_url(runs[0].url)
        wave = runs[start : None if saving else start + engine.n_slots]
        stage = f"points {start + 1} to {start + len(wave)} of {len(runs)}"
        # The limit is the process's: without this, a run that ends would lift it for the others.
        with progress.stage(stage), one_blas_thread():
            copies = engine.pick(held, [0] * len(wave))
            results = engine.collect(_run_in_task, copies, Each(wave), plan, saving)
        yield from ((run, found) for run, found in zip(wave, results, strict=True) if found)
        start += len(wave)


def _run_bytes(network: Network, parameters: Any) -> int:
    manifest, everywhere = manifest_of(network), getattr(parameters, "presence", "") == "all"
    n_states = sum(manifest.n_nodes if everywhere else x.n_states for x in manifest.layers)
    return (manifest.n_arcs + STATE_LOAD * n_states) * _RUN_BYTES


def _run_in_task(network: Network, run: PointRun, plan: Plan, saving: bool) -> Result | None:
    with closing(InlineEngine()) as engine:
        engine.plan = plan  # The same blocks, and so the same result, as a run on its own.
        result = _solve(engine, network, run)
    if not saving:
        return result
    _save(result, run)
    return None


def _solve(engine: Engine, network: Network, run: PointRun) -> Result:
    started = time.perf_counter()
    return run_method(engine, network, run.method, run.parameters, started, origin=run.origin)


def _save(result: Result, run: PointRun) -> None:
    files.remove(run.url)  # An upload that was cut short.
    result.save(run.url)
