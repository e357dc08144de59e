"""Run steps on Dask workers. Blocks stay on their workers, and mail goes from worker to worker."""

import asyncio
import gc
import logging
import math
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed

from bigmlcd import progress
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine, HiddenFromWorkersError, _reporting
from bigmlcd.engine.direct import call_directly, run_directly
from bigmlcd.engine.placement import ForgetLostPreferences, preferring
from bigmlcd.engine.plan import Plan, peak_memory
from bigmlcd.engine.roster import WorkerRoster
from bigmlcd.engine.tasks import Call, Inbox, Mail, Parts, Receipt, TaskOutput
from bigmlcd.errors import BigmlcdError, InputError

CONNECT_SECONDS = 10

# Mail travels in bundles: a task for each pair of blocks would swamp the scheduler.
_BUNDLE_BYTES = 2**26
_LIGHT_MAIL_BYTES = 2**20

# For the workers that bigmlcd starts itself.
_LOCAL_SETTINGS = {
    # Nobody looks at a dashboard, so its measurements would only take processor time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A block stays with its worker, and so does a copy that the next step will need again.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Dask gives a worker up for good if it is absent at the moment 15 s after it was lost.
    "distributed.deploy.lost-worker-timeout": "1000d",
    # With Dask's 64 kB, glibc maps and clears fresh pages for every array that a task makes.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}

T = TypeVar("T")
Bundle = dict[int, dict[int, Any]]


class ClusterEngine(Engine):
    in_process = False

    def __init__(self, plan: Plan, scratch: Path, client: Client, on_this_machine: bool) -> None:
        self.client = client
        self.on_this_machine = on_this_machine
        self._roster = WorkerRoster(client)
        client.register_plugin(ForgetLostPreferences())
        self._slots = self._roster.slots()
        super().__init__(plan, scratch, len(self._slots))
        client.subscribe_topic(progress.COMPILING_TOPIC, lambda _: progress.announce_compiling())

    def peak_memory(self) -> int:
        peaks = self.client.run(peak_memory, on_error="ignore")
        return peak_memory() + sum(peaks.values())

    def close(self) -> None:
        if self.client.status == "running":
            with suppress(OSError):  # The scheduler may be gone.
                self._replicas.close(self._run_on_workers)
            with suppress(ValueError):  # Another engine on this client has done so.
                self.client.unsubscribe_topic(progress.COMPILING_TOPIC)
        super().close()

    def outboxes(self, mail: Mail) -> Parts[Any]:
        graph, name = _Graph(self._slots), f"outbox-{uuid.uuid4().hex}"
        senders = [handle and TaskRef(handle.key) for handle in mail.handles]
        boxes = [graph.add(name, i, _outbox, sender) for i, sender in enumerate(senders)]
        return Parts(graph.submit(self.client, boxes))

    def blind_workers(self, location: str) -> list[str]:
        return self._roster.blind_workers(location)

    def check_visible(self, location: str) -> None:
        if Path(location).is_relative_to(self.scratch) and (blind := self.blind_workers(location)):
            raise HiddenFromWorkersError(
                f"Worker {', '.join(blind)} cannot see {self.scratch.parent}, where the input is "
                "unpacked or converted. Name a shared folder with --scratch, or import plain CSV "
                "or Parquet files from a shared place to a store there.",
                location,
            )
        super().check_visible(location)

    def _run_on_workers(
        self, function: Callable[..., T], *arguments: Any, workers: list[str] | None = None
    ) -> dict[str, T]:
        if self.on_this_machine:
            chosen = workers or sorted(self.client.nthreads())
            return call_directly(self.client, chosen, function, arguments)
        return dict(self.client.run(function, *arguments, workers=workers, on_error="ignore"))

    def _run(
        self, name: str, calls: list[Call], inputs: list[Parts[Any] | Mail]
    ) -> tuple[list[Any], list[Any], list[Receipt]]:
        if self.on_this_machine and _only_reports(calls, inputs):
            orders = [(call, [x.handles[i].key for x in inputs]) for i, call in enumerate(calls)]
            self._slots = self._roster.slots()
            if (receipts := run_directly(self.client, self._slots, orders)) is not None:
                return [None] * len(calls), [None] * len(calls), receipts
        try:
            return self._run_graph(name, calls, inputs)
        except Exception as error:
            self._blame_a_worker(error)
            raise

    def _blame_a_worker(self, error: Exception) -> None:
        """Say so if a task failed for what its worker lacks, and not through its own fault."""
        if not _is_connected(self.client):
            return
        self._roster.check_newcomers()
        missing = error.args[0] if isinstance(error, files.MissingFileError) else None
        missing = error.filename if isinstance(error, FileNotFoundError) else missing
        if missing and files.exists(missing):
            self.check_visible(files.absolute(missing))

    def _run_graph(
        self, name: str, calls: list[Call], inputs: list[Parts[Any] | Mail]
    ) -> tuple[list[Any], list[Any], list[Receipt]]:
        slots = self._slots
        graph = _Graph(slots)
        columns = [
            [TaskRef(handle.key) for handle in source.handles]
            if isinstance(source, Parts)
            else graph.route(f"mail{k}-{name}", source, len(calls))
            for k, source in enumerate(inputs)
        ]
        tasks = [graph.add(name, i, call, *(c[i] for c in columns)) for i, call in enumerate(calls)]
        lanes = [tasks[k :: len(slots)] for k in range(min(len(slots), len(tasks)))]
        notes = [graph.add(f"receipts-{name}", k, _receipts, *lane) for k, lane in enumerate(lanes)]
        futures = graph.submit(self.client, [*tasks, *notes])
        outcomes = futures[: len(tasks)]
        by_lane = self._wait(outcomes, futures[len(tasks) :])
        receipts = [by_lane[i % len(slots)][i // len(slots)] for i in range(len(tasks))]
        sends = [o if r.sent.n_pieces else None for o, r in zip(outcomes, receipts, strict=True)]
        if any(receipt.sent.resident > _LIGHT_MAIL_BYTES for receipt in receipts):
            # Taken out of the outcome, so that the mail can go once it is read.
            graph = _Graph(slots)
            keeps = [graph.add(f"keep-{name}", i, _keep, task) for i, task in enumerate(tasks)]
            return graph.submit(self.client, keeps), sends, receipts
        return outcomes, sends, receipts

    def _wait(self, tasks: list[Future[Any]], notes: list[Future[Any]]) -> list[list[Receipt]]:
        progress.advance(0, len(tasks))
        # For the next step, and asked now, while the tasks run.
        self._slots = self._roster.slots()
        try:
            for done, future in enumerate(as_completed(tasks, loop=self.client.loop), 1):
                if future.status != "finished":
                    future.result()
                progress.advance(done, len(tasks))
            return list(self.client.gather(notes))
        except KilledWorker as error:
            raise BigmlcdError(
                "Several workers died on one task, most likely for lack of memory. "
                "Give them more and go on with --resume, or set --memory for smaller tasks."
            ) from error

    def _fetch(self, handle: Any) -> Any:
        return handle.result()


class _Graph:
    """A task graph in which task i prefers slot i, so that a block meets its own data again."""

    def __init__(self, slots: list[str]) -> None:
        self._slots = slots
        self._tasks: dict[Any, Task] = {}
        self._workers: dict[Any, str] = {}

    def add(self, name: str, index: int, function: Any, *arguments: Any) -> TaskRef:
        key = (name, index)
        self._tasks[key] = Task(key, function, *arguments)
        self._workers[key] = self._slots[index % len(self._slots)]
        return TaskRef(key)

    def route(self, name: str, mail: Mail, n_receivers: int) -> list[Task]:
        """Bundle mail from each lane of senders to each lane of receivers; return the inboxes."""
        n_lanes = len(self._slots) * max(
            1, math.ceil(mail.n_bytes / _BUNDLE_BYTES / len(self._slots))
        )
        lanes: dict[int, dict[int, TaskRef]] = {}
        for sender, handle in enumerate(mail.handles):
            if handle is not None:
                lanes.setdefault(sender % n_lanes, {})[sender] = TaskRef(handle.key)
        bundles = [
            [
                self.add(f"{name}-{to}", lane, _bundle, range(to, n_receivers, n_lanes),
                         tuple(senders), *senders.values())
                for lane, senders in lanes.items()
            ]
            for to in range(min(n_lanes, n_receivers))
        ]  # fmt: skip
        return [Task(None, _unbundle, i, *bundles[i % n_lanes]) for i in range(n_receivers)]

    def submit(self, client: Client, wanted: list[TaskRef]) -> list[Future[Any]]:
        layer = MaterializedLayer(self._tasks, annotations=preferring(self._workers))
        graph = HighLevelGraph({"step": layer}, {"step": set()})
        # Dask's advice on large arguments is for whoever wrote the graph, not for its user.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return list(client.get(graph, [task.key for task in wanted], sync=False))


def _only_reports(calls: list[Call], inputs: list[Parts[Any] | Mail]) -> bool:
    """Tell whether a step is one of `collect`, and takes no mail."""
    is_collecting = all(getattr(call.function, "func", None) is _reporting for call in calls)
    return is_collecting and all(isinstance(source, Parts) for source in inputs)


def _outbox(outcome: TaskOutput | None) -> dict[int, Any]:
    return outcome.send if outcome else {}


def _keep(outcome: TaskOutput) -> Any:
    return outcome.keep


def _receipts(*outcomes: TaskOutput) -> list[Receipt]:
    return [outcome.receipt for outcome in outcomes]


def _bundle(receivers: range, senders: tuple[int, ...], *outcomes: TaskOutput) -> Bundle:
    boxes = dict(zip(senders, (outcome.send for outcome in outcomes), strict=True))
    return {to: {s: box[to] for s, box in boxes.items() if to in box} for to in receivers}


def _unbundle(receiver: int, *bundles: Bundle) -> Inbox:
    return Inbox({s: piece for bundle in bundles for s, piece in bundle[receiver].items()})


@contextmanager
def local_workers(n_workers: int, scratch: Path) -> Iterator[Client]:
    """Start worker processes that listen on the loopback address only."""
    with (
        dask.config.set({"temporary-directory": str(scratch), **_LOCAL_SETTINGS}),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,  # The plan bounds memory, with scratch files that outlive a worker.
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        client.run(_collect_garbage_seldom)
        with _ended_with_the_last_worker(cluster, client):
            yield client


@contextmanager
def _ended_with_the_last_worker(cluster: LocalCluster, client: Client) -> Iterator[None]:
    """Fail, and do not wait for ever, once every worker has died and failed to start again."""
    all_gone = threading.Event()

    async def watch() -> None:
        await asyncio.gather(*(nanny.finished() for nanny in cluster.workers.values()))
        all_gone.set()
        await client.close()

    loop: Any = client.loop
    watching = asyncio.run_coroutine_threadsafe(watch(), loop.asyncio_loop)
    try:
        yield
    except Exception as error:
        if not all_gone.is_set():
            raise
        raise BigmlcdError(
            "The workers died and could not be started again, most likely for lack of memory. "
            "Free some, and go on with --resume."
        ) from error
    finally:
        watching.cancel()


def _collect_garbage_seldom() -> None:
    """Imports create a million lasting objects, which each full collection would look through."""
    gc.freeze()
    gc.set_threshold(50_000)


@contextmanager
def connect(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address and that "
            "the scheduler runs, or leave out --scheduler to run on this machine."
        ) from error
    # Dask logs a traceback for each thing that a lost scheduler interrupts.
    levels = {x: x.level for x in map(logging.getLogger, ("distributed", "distributed.client"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        with client:
            yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def lost_scheduler_explained(client: Client) -> Iterator[None]:
    address = client.scheduler and client.scheduler.address
    try:
        yield
    except Exception as error:
        # A scheduler that was restarted is connected again, but has cancelled all that it held.
        is_lost = isinstance(error, CancelledError) or not _is_connected(client)
        if not is_lost or isinstance(error, BigmlcdError):
            raise
        raise BigmlcdError(
            f"The Dask scheduler{f' at {address}' if address else ''} was lost. Start it again, "
            "and add --resume to go on from the last checkpoint."
        ) from error


def _is_connected(client: Client) -> bool:
    if client.status != "running":
        return False
    try:
        client.nthreads()
    except Exception:  # Which error it is depends on how far the client has got in closing.
        return False
    return True
