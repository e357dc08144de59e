"""Run steps on Dask's threaded scheduler: no start-up cost, and nothing is serialised."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.machine import count_cores
from bigmlcd.engine.plan import Plan
from bigmlcd.engine.tasks import Call, Inbox, Mail, Parts, Receipt, TaskOutput


class ThreadEngine(Engine):
    in_process = True
    on_this_machine = True

    def __init__(self, plan: Plan, scratch: Path, n_threads: int | None = None) -> None:
        super().__init__(plan, scratch, n_threads or count_cores())
        self._pool = ThreadPoolExecutor(self.n_slots, "bigmlcd")

    def close(self) -> None:
        # Running tasks may still write scratch files.
        self._pool.shutdown(cancel_futures=True)
        super().close()

    def _n_running(self) -> int:
        fitting = max(self._free_bytes // max(self._task_bytes, 1), 1)
        return min(self.n_slots, fitting * self._tasks_per_reservation)

    def _run(
        self, name: str, calls: list[Call], inputs: list[Parts[Any] | Mail]
    ) -> tuple[list[Any], list[Any], list[Receipt]]:
        columns = [_column(source, len(calls)) for source in inputs]
        tasks = [partial(call, *(c[i] for c in columns)) for i, call in enumerate(calls)]
        progress.advance(0, len(tasks))
        outcomes = self._compute(name, tasks) if len(tasks) > 1 else [task() for task in tasks]
        return (
            [outcome.keep for outcome in outcomes],
            [outcome.send for outcome in outcomes],
            [outcome.receipt for outcome in outcomes],
        )

    def _compute(self, name: str, tasks: list[partial[TaskOutput]]) -> list[TaskOutput]:
        from dask.local import get_async

        graph = {(name, i): (task,) for i, task in enumerate(tasks)}
        done = count(1)
        hooks = (None, None, None, lambda *_: progress.advance(next(done), len(tasks)), None)
        submit, n_running = self._pool.submit, self._n_running()
        return list(
            get_async(submit, n_running, graph, list(graph), callbacks=[hooks], chunksize=1)
        )

    def _fetch(self, handle: Any) -> Any:
        return handle


def _column(source: Parts[Any] | Mail, n_tasks: int) -> list[Any]:
    if isinstance(source, Parts):
        return source.handles
    inboxes = [Inbox({}) for _ in range(n_tasks)]
    for sender, outbox in enumerate(source.handles):
        for receiver, piece in outbox.items():
            inboxes[receiver].pieces[sender] = piece
    return inboxes
