"""Run steps on Dask workers. Blocks stay on their workers, and mail goes from worker to worker."""

import logging
import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.comm.core import CommClosedError

from bigmlcd import progress
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import Plan, peak_memory
from bigmlcd.engine.tasks import Call, Inbox, Mail, Parts, Receipt, TaskOutput
from bigmlcd.errors import BigmlcdError, InputError
from bigmlcd.version import __version__

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 300

# Mail travels in bundles: a task for each pair of blocks would swamp the scheduler.
_BUNDLE_BYTES = 2**26
_LIGHT_MAIL_BYTES = 2**20

Bundle = dict[int, dict[int, Any]]


class ClusterEngine(Engine):
    in_process = False

    def __init__(self, plan: Plan, scratch: Path, client: Client, on_this_machine: bool) -> None:
        self.client = client
        self.on_this_machine = on_this_machine
        super().__init__(plan, scratch, len(self._slots()))
        self._check_versions()
        client.subscribe_topic(progress.COMPILING_TOPIC, lambda _: progress.announce_compiling())

    def peak_memory(self) -> int:
        peaks = self.client.run(peak_memory, on_error="ignore")
        return peak_memory() + sum(peaks.values())

    def close(self) -> None:
        if self.client.status == "running":
            self.client.unsubscribe_topic(progress.COMPILING_TOPIC)
        super().close()

    def outboxes(self, mail: Mail) -> Parts[Any]:
        graph, name = _Graph(self._slots()), f"outbox-{uuid.uuid4().hex}"
        senders = [handle and TaskRef(handle.key) for handle in mail.handles]
        boxes = [graph.add(name, i, _outbox, sender) for i, sender in enumerate(senders)]
        return Parts(graph.submit(self.client, boxes))

    def blind_workers(self, location: str) -> list[str]:
        answers = self.client.run(files.exists, location, on_error="return")
        return sorted(
            worker for worker, sees in answers.items() if sees is False or _is_refusal(sees)
        )

    def _check_versions(self) -> None:
        def version() -> str:  # Local, so that it reaches a worker that has no bigmlcd.
            import importlib.util

            found = importlib.util.find_spec("bigmlcd")
            return importlib.import_module("bigmlcd").__version__ if found else "none"

        for worker, theirs in sorted(self.client.run(version, on_error="ignore").items()):
            if theirs != __version__:
                raise InputError(
                    f"Worker {worker} has bigmlcd version {theirs}, and this is {__version__}. "
                    "Install the same version on every worker."
                )

    def _slots(self) -> list[str]:
        """List the worker of each thread in the cluster, as it is now."""
        if not (threads := self.client.nthreads()):
            progress.log.info("Waiting for a worker to join the scheduler.")
            try:
                self.client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
            except TimeoutError:
                raise BigmlcdError(
                    f"No worker joined the scheduler in {WORKER_WAIT_SECONDS} seconds. "
                    "Start one with `dask worker ADDRESS`."
                ) from None
            return self._slots()
        turns = range(max(threads.values()))
        return [worker for turn in turns for worker in sorted(threads) if turn < threads[worker]]

    def _run(
        self, name: str, calls: list[Call], inputs: list[Parts[Any] | Mail]
    ) -> tuple[list[Any], list[Any], list[Receipt]]:
        slots = self._slots()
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
        try:
            for done, future in enumerate(as_completed(tasks, loop=self.client.loop), 1):
                if future.status != "finished":
                    future.result()
                progress.advance(done, len(tasks))
            return list(self.client.gather(notes))
        except KilledWorker as error:
            raise BigmlcdError(
                "Several workers died on one task, most likely for lack of memory. "
                "Give them more, or set --memory to make the tasks smaller."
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
        # A loose preference: a task that is pinned to a lost worker waits for ever.
        placement = {"workers": self._workers.get, "allow_other_workers": True}
        layer = MaterializedLayer(self._tasks, annotations=placement)
        graph = HighLevelGraph({"step": layer}, {"step": set()})
        return list(client.get(graph, [task.key for task in wanted], sync=False))


def _is_refusal(answer: object) -> bool:
    """Tell a worker's own error, such as missing credentials, from its having left just now."""
    return isinstance(answer, Exception) and not isinstance(answer, CommClosedError | TimeoutError)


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
        dask.config.set({"temporary-directory": str(scratch)}),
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
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def connect(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address and that "
            "the scheduler runs, or leave out --scheduler to run on this machine."
        ) from error
    with client:
        yield client
