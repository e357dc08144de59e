"""Choose where a job runs."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Unpack

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.machine import machine_memory
from bigmlcd.engine.options import EngineKeywords, EngineOptions
from bigmlcd.engine.plan import SMALLEST_TASK_BYTES, Plan
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.options.declaring import Keywords


@contextmanager
def open_engine(
    where: EngineOptions | None = None, /, **keywords: Unpack[EngineKeywords]
) -> Iterator[Engine]:
    """Start the engine that `where` describes, or else the keywords."""
    where = where or Keywords(keywords).take(EngineOptions)
    plan = Plan(where.memory, machine_memory() // 2, 1 + (where.workers or 0))
    plan.check(SMALLEST_TASK_BYTES, where.workers or 1)
    scratch = _scratch_folder(where.scratch)
    try:
        with _start(where, plan, scratch.path) as engine:
            yield engine
    finally:
        # It goes now, even if a traceback holds this frame, unless a result still has files in it.
        del scratch


@contextmanager
def _start(where: EngineOptions, plan: Plan, scratch: Path) -> Iterator[Engine]:
    client, workers, scheduler = where.client, where.workers, where.scheduler
    with ExitStack() as stack:
        if client is None and workers is None and scheduler is None:
            yield stack.enter_context(closing(ThreadEngine(plan, scratch)))
            return
        from bigmlcd.engine import cluster

        if workers is not None:
            client = stack.enter_context(cluster.local_workers(workers, scratch))
        elif scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
        stack.enter_context(cluster.lost_scheduler_explained(client))
        engine = cluster.ClusterEngine(plan, scratch, client, on_this_machine=workers is not None)
        yield stack.enter_context(closing(engine))


def _scratch_folder(scratch: str | os.PathLike[str] | None) -> files.TemporaryFolder:
    """Make the folder for all of a run's scratch files, and remove those of killed runs."""
    folder = Path(scratch or tempfile.gettempdir()).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files.remove_abandoned(folder)
        return files.TemporaryFolder(folder)
    except OSError as error:
        raise InputError(
            f"Cannot write scratch files in {folder} ({error.strerror}). "
            "Name another folder with --scratch."
        ) from error
