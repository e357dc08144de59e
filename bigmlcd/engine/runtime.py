"""Choose where a job runs."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Unpack

from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import EngineKeywords, EngineOptions
from bigmlcd.engine.plan import SMALLEST_TASK_BYTES, Plan, machine_memory
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.options.declaring import Keywords


@contextmanager
def open_engine(
    where: EngineOptions | None = None, /, **keywords: Unpack[EngineKeywords]
) -> Iterator[Engine]:
    """Start the engine that `where` describes, or else the keywords."""
    where = where or Keywords(keywords).take(EngineOptions)
    client, workers, scheduler = where.client, where.workers, where.scheduler
    plan = Plan(where.memory, machine_memory() // 2, 1 + (workers or 0))
    plan.check(SMALLEST_TASK_BYTES, workers or 1)
    scratch = _scratch_folder(where.scratch)

    with ExitStack() as stack:
        if client is None and workers is None and scheduler is None:
            yield stack.enter_context(closing(ThreadEngine(plan, scratch)))
            return
        from bigmlcd.engine import cluster

        if workers is not None:
            # Removed after the workers have stopped, so that none can write to it again.
            folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="bigmlcd-", dir=scratch)
            )
            client = stack.enter_context(cluster.local_workers(workers, Path(folder)))
        elif scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
        assert client is not None
        engine = cluster.ClusterEngine(plan, scratch, client, on_this_machine=workers is not None)
        yield stack.enter_context(closing(engine))


def _scratch_folder(scratch: str | os.PathLike[str] | None) -> Path:
    folder = Path(scratch or tempfile.gettempdir()).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write scratch files in {folder} ({error.strerror}). "
            "Name another folder with --scratch."
        ) from error
    return folder
