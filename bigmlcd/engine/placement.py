"""Tell Dask's scheduler where each task had best run, in a way that outlasts the workers."""

from collections.abc import Mapping
from typing import Any

from distributed import Scheduler, SchedulerPlugin

_OURS = "bigmlcd"


def preferring(workers: Mapping[Any, str]) -> dict[str, Any]:
    """Return the annotations that give each task a preferred worker, by the task's key."""
    # Only a preference: a task that is pinned to a lost worker waits for ever.
    return {"workers": workers.get, "allow_other_workers": True, _OURS: True}


class ForgetLostPreferences(SchedulerPlugin):
    """Lets any worker take a task that was ready while no worker was running.

    Dask offers such a task only to the workers that it prefers, and those may never return.
    """

    name = "bigmlcd-forget-lost-preferences"
    idempotent = True

    async def start(self, scheduler: Scheduler) -> None:
        self._tasks = scheduler.tasks

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "no-worker" and _OURS in ((task := self._tasks[key]).annotations or ()):
            task.worker_restrictions = None
