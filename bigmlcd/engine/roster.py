"""The workers of a Dask cluster. Each is checked when it is first seen, however late it joins."""

import time
from collections.abc import Callable
from typing import Any

from distributed import Client, Future
from distributed.comm.core import CommClosedError

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.progress import log
from bigmlcd.version import __version__

# While there is no worker: how often to look, and how often to say so.
_POLL_SECONDS = 0.1
_REMINDER_SECONDS = 300


class WorkerRoster:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._checked: set[str] = set()
        #: The places that all workers saw when they were asked, and that a newcomer must see too.
        self._needed: set[str] = set()
        self._request: Future[Any] | None = None
        _check_version("The scheduler", client.run_on_scheduler(_version_probe()))

    def slots(self) -> list[str]:
        """List the worker of each thread in the cluster as it is now, once there is one."""
        threads = self._client.nthreads() or self._wait_for_a_worker()
        self._check(threads)
        turns = range(max(threads.values()))
        return [worker for turn in turns for worker in sorted(threads) if turn < threads[worker]]

    def check_newcomers(self) -> None:
        self._check(self._client.nthreads())

    def blind_workers(self, location: str) -> list[str]:
        blind = self._blind(location, sorted(set(self.slots())))
        if not blind:
            self._needed.add(location)
        return blind

    def _wait_for_a_worker(self) -> dict[str, int]:
        """Wait without a limit, since a batch system's queue has none."""
        # A cluster that adapts starts a worker only for a task, and keeps one for its result.
        self._request = self._client.submit(int, pure=False)
        log.info("Waiting for a worker to join the scheduler.")
        started, n_reminders = time.monotonic(), 0
        while not (threads := self._client.nthreads()):
            if self._request.cancelled():
                self._request.result()
            if (waited := time.monotonic() - started) > (n_reminders + 1) * _REMINDER_SECONDS:
                n_reminders += 1
                log.warning(
                    "No worker has joined in %d minutes. Unless they are in a queue, start one "
                    "with `dask worker ADDRESS`.", waited // 60
                )  # fmt: skip
            time.sleep(_POLL_SECONDS)
        return dict(threads)

    def _check(self, threads: dict[str, int]) -> None:
        if not (newcomers := sorted(threads.keys() - self._checked)):
            return
        mend = " Then go on with --resume." if self._checked else ""
        answers = self._client.run(_version_probe(), workers=newcomers, on_error="return")
        for worker, answer in sorted(answers.items()):
            if not _has_left(answer):
                _check_version(f"Worker {worker}", answer, mend)
        # Drafts and logs come and go, so only those that are still there count.
        for location in sorted(filter(files.exists, self._needed)):
            if blind := self._blind(location, newcomers):
                raise InputError(
                    f"Worker {', '.join(blind)} has joined, but cannot see {location}. Stop it, or "
                    f"give it the shared disk and the credentials.{mend}"
                )
        self._checked.update(newcomers)

    def _blind(self, location: str, workers: list[str]) -> list[str]:
        answers = self._client.run(files.exists, location, workers=workers, on_error="return")
        return sorted(w for w, sees in answers.items() if sees is not True and not _has_left(sees))


def _has_left(answer: object) -> bool:
    """Tell a worker's having left just now from its own error, such as missing credentials."""
    is_unreachable = isinstance(answer, OSError) and "trying to connect" in str(answer)
    return is_unreachable or isinstance(answer, CommClosedError | TimeoutError)


def _version_probe() -> Callable[[], Any]:
    def version() -> Any:  # Local, so that it travels by value, to where there is no bigmlcd.
        import importlib

        try:
            importlib.import_module("bigmlcd.engine.cluster")
            return importlib.import_module("bigmlcd").__version__
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}".splitlines()[0]}

    return version


def _check_version(who: str, answer: Any, mend: str = "") -> None:
    if isinstance(answer, dict | Exception):
        reason = answer["error"] if isinstance(answer, dict) else answer
        raise InputError(
            f"{who} cannot import bigmlcd ({reason}). Install bigmlcd {__version__} there.{mend}"
        )
    if answer != __version__:
        raise InputError(
            f"{who} has bigmlcd version {answer}, and this is {__version__}. "
            f"Install the same version on the scheduler and every worker.{mend}"
        )
