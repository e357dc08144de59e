"""The engine: steps of tasks that keep data by block, send each other mail and report totals."""

import shutil
import uuid
import weakref
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from bigmlcd.engine.plan import Plan, check_space, peak_memory
from bigmlcd.engine.shared import NoReplicaError, Replicas, Shared, Ticket
from bigmlcd.engine.tasks import Call, Each, Holding, Mail, Out, Parts, Receipt, Step, open_input
from bigmlcd.engine.wire import pack_if_large, unpack
from bigmlcd.errors import BigmlcdError, InputError

T = TypeVar("T")

# A step is run again each time that a new worker gets one of its tasks before the shared arrays.
_MOST_RETRIES = 20
# When most data is in files anyway, only this share of the free memory keeps any. The rest is for
# the pages that tasks map, which for a block with many ghosts exceed its stated working memory.
_KEPT_SHARE_BEYOND_MEMORY = 1 / 3


class HiddenFromWorkersError(InputError):
    """The driver can see a path or URL, and some worker cannot."""

    def __init__(self, message: str, location: str = "") -> None:
        super().__init__(message)
        self.location = location


class Recorder(Protocol):
    """See `checkpoints.Journal`."""

    def step(self, name: str, n_tasks: int, run: Callable[[], Step]) -> Step: ...

    def fetch(self, get: Callable[[], Any]) -> Any: ...


class Engine(ABC):
    """Runs steps one after another. Subclasses say where the tasks run.

    A task's function must be importable and must not change its arguments. Large values are
    named tuples, tuples or dicts of arrays, so that their size can be counted.
    """

    #: Whether tasks run in this process, and so see its memory.
    in_process: bool
    #: Whether tasks see this machine's files.
    on_this_machine: bool
    #: The Dask client, if tasks run on workers.
    client: Any = None

    def __init__(self, plan: Plan, scratch: Path, n_slots: int) -> None:
        self.plan = plan
        self.scratch = scratch
        #: How many tasks can run at once. Results must never depend on it.
        self.n_slots = n_slots
        self._spill_folder = scratch / f"bigmlcd-{uuid.uuid4().hex}"
        self._resident = 0
        self._file_users = Counter[str]()
        self._task_bytes = self._shared_bytes = 0
        self._tasks_per_reservation = 1
        self._replicas = Replicas()
        #: About how much the job keeps, in memory and in scratch files.
        self.held_bytes = 0
        self._releases = weakref.WeakKeyDictionary[object, Callable[[], object]]()
        #: What each holder's handles came from. A source's scratch files last while it is here.
        self._sources = weakref.WeakKeyDictionary[object, Sequence[object]]()
        self._views = weakref.WeakSet[Parts[Any]]()
        self.journal: Recorder | None = None

    def reserve(self, task_bytes: int, held_bytes: int = 0, shared_bytes: int = 0) -> None:
        """State the working memory of one of the coming tasks, about how much all of them will
        keep, and the size of the shared arrays on this machine; refuse the job if it cannot fit
        in memory and scratch space."""
        n_tasks = 1 if self.in_process else self.n_slots
        self.plan.check(task_bytes + shared_bytes // n_tasks, n_tasks)
        self._shared_bytes = shared_bytes
        self.check_scratch(held_bytes)
        self._task_bytes, self.held_bytes = task_bytes, held_bytes

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Let another method reserve memory for a while, and then restore the reservation."""
        before = self._task_bytes, self.held_bytes, self._shared_bytes
        try:
            yield
        finally:
            self._task_bytes, self.held_bytes, self._shared_bytes = before

    @contextmanager
    def light_tasks(self) -> Iterator[None]:
        """Run steps whose tasks need half of the reserved memory, so that twice as many fit."""
        self._tasks_per_reservation = 2
        try:
            yield
        finally:
            self._tasks_per_reservation = 1

    def check_scratch(self, n_bytes: int) -> None:
        """Refuse a job that will at some time hold more than fits in memory and scratch space."""
        if self.on_this_machine:
            check_space(self.scratch, n_bytes - self._free_bytes // 2)

    def step(self, function: Callable[..., Out], *arguments: Any, n: int | None = None) -> Step:
        """Run `function` once for each block, and wait.

        `Parts`, `Each` and `Mail` arguments differ by task. All tasks get a `Shared` argument's
        value, and any other as it is. Give `n`, the number of tasks, when nothing else shows it.
        """
        if self.journal is None:
            return self.run_step(function, *arguments, n=n)
        run = partial(self.run_step, function, *arguments, n=n)
        return self.journal.step(_name(function), _count_tasks(arguments, n), run)

    def run_step(self, function: Callable[..., Out], *arguments: Any, n: int | None = None) -> Step:
        """Run a step that no checkpoint records."""
        n = _count_tasks(arguments, n)
        if not (shared := [a for a in arguments if isinstance(a, Shared)]):
            return self._run_tasks(function, arguments, n)
        if self.in_process:
            values = [a.value if isinstance(a, Shared) else a for a in arguments]
            return self._run_tasks(function, values, n)
        tickets = [Ticket(a.name, a.version) if isinstance(a, Shared) else a for a in arguments]
        for _ in range(_MOST_RETRIES):
            self._replicas.publish(shared, self._run_on_workers)
            with suppress(NoReplicaError):
                return self._run_tasks(function, tickets, n)
        raise BigmlcdError(
            "The workers keep losing the shared arrays, most likely for lack of memory. "
            "Give them more, and go on with --resume."
        )

    def _run_tasks(self, function: Callable[..., Out], arguments: Sequence[Any], n: int) -> Step:
        room: float = self._free_bytes - self._n_running() * self._task_bytes
        if self.plan.limit is not None and self.held_bytes > self._free_bytes // 2:
            room *= _KEPT_SHARE_BEYOND_MEMORY
        spare = room - self._resident
        # Half of what is spare, so that long-lived data leaves room for the steps that follow.
        allowance = spare / (2 * max(n, 1))
        # On other machines, Dask spills by the workers' own limits.
        folder = self._spill_folder if self.on_this_machine else None
        options = allowance, folder, self.in_process, self.plan.resident_bound
        if not self.in_process:
            arguments = [_for_the_wire(a) for a in arguments]
        calls = [
            Call(function, tuple(_for_task(a, i) for a in arguments), *options) for i in range(n)
        ]
        inputs = [a for a in arguments if isinstance(a, Parts | Mail)]
        keeps, sends, receipts = self._run(f"{_name(function)}-{uuid.uuid4().hex}", calls, inputs)
        kept: Parts[Any] = Parts(keeps)
        mail = Mail(sends, sum(receipt.sent.resident for receipt in receipts))
        self._account(kept, [receipt.kept for receipt in receipts])
        self._account(mail, [receipt.sent for receipt in receipts])
        return Step(kept, mail, [unpack(receipt.report) for receipt in receipts])

    def map(self, function: Callable[..., T], *arguments: Any, n: int | None = None) -> Parts[T]:
        """Run a step that keeps what `function` returns."""
        return self.step(partial(_keeping, function), *arguments, n=n).kept

    def collect(self, function: Callable[..., T], *arguments: Any, n: int | None = None) -> list[T]:
        """Run a step that reports what `function` returns, in block order."""
        return self.step(partial(_reporting, function), *arguments, n=n).reports

    def broadcast(self, value: Any, n: int) -> Any:
        """Return an argument that gives a large value to each of `n` tasks, and travels once.

        Unlike a `Shared` value it never changes, so the step may keep or send what it computes.
        """
        return value if self.in_process else self.pick(self.map(_same, value, n=1), [0] * n)

    def hold(self, values: Sequence[T]) -> Parts[T]:
        """Hand values from the driver to the engine, one part each."""
        return self.map(_same, Each(values))

    def fetch(self, parts: Parts[T]) -> Iterator[T]:
        """Bring the parts to the driver, one at a time."""
        for handle in parts.handles:
            get = partial(self._open, handle)
            yield get() if self.journal is None else self.journal.fetch(get)

    def pick(self, parts: Parts[T], indices: Sequence[int]) -> Parts[T]:
        """Select or repeat parts without moving them: task i gets part `indices[i]`."""
        return self._view([parts.handles[i] for i in indices], [parts])

    def chain(self, several: Sequence[Parts[T]]) -> Parts[T]:
        """List the parts of several steps one after another, without moving them."""
        return self._view([handle for parts in several for handle in parts.handles], [*several])

    def outboxes(self, mail: Mail) -> Parts[Any]:
        """Return mail by sender, as `{receiver: piece}` or None."""
        return Parts(mail.handles)

    def substitute(self, old: Parts[Any] | Mail, new: Parts[Any] | Mail) -> None:
        """Let `old`, and all that was picked from it, stand for an equal `new`."""
        replacements = {id(a): b for a, b in zip(old.handles, new.handles, strict=True)}
        for view in self._views:
            view.handles[:] = [replacements.get(id(handle), handle) for handle in view.handles]
        old.handles[:] = new.handles
        if (release := self._releases.pop(old, None)) is not None:
            release()
        self._sources[old] = [new]

    def blind_workers(self, location: str) -> list[str]:
        """Return the workers for which a path or URL does not exist."""
        return []

    def check_visible(self, location: str) -> None:
        if blind := self.blind_workers(location):
            raise HiddenFromWorkersError(
                f"Worker {', '.join(blind)} cannot see {location}. Put it where every worker can, "
                "such as a shared disk or S3, and give the workers the credentials.",
                location,
            )

    def peak_memory(self) -> int:
        """Return the sum of the peak resident sizes of the driver and the workers."""
        return peak_memory()

    def close(self) -> None:
        shutil.rmtree(self._spill_folder, ignore_errors=True)

    @property
    def _free_bytes(self) -> int:
        return self.plan.free_bytes - self._shared_bytes

    def _view(self, handles: list[Any], sources: list[Parts[T]]) -> Parts[T]:
        view: Parts[T] = Parts(handles)
        self._sources[view] = sources
        self._views.add(view)
        return view

    def _open(self, handle: Any) -> Any:
        return open_input(self._fetch(handle))

    def _run_on_workers(
        self, function: Callable[..., T], *arguments: Any, workers: list[str] | None = None
    ) -> dict[str, T]:
        """Call a quick function on some or all workers, and return the answers that arrive."""
        return {}

    def _n_running(self) -> int:
        return self.n_slots

    def _account(self, owner: object, holdings: list[Holding]) -> None:
        resident = sum(holding.resident for holding in holdings)
        self._resident += resident
        files = [file for holding in holdings for file in holding.files]
        self._file_users.update(files)
        self._releases[owner] = weakref.finalize(owner, self._release, resident, files)

    def _release(self, resident: int, files: list[str]) -> None:
        self._resident -= resident
        for file in files:
            self._file_users[file] -= 1
            if not self._file_users[file]:
                del self._file_users[file]
                Path(file).unlink(missing_ok=True)

    @abstractmethod
    def _run(
        self, name: str, calls: list[Call], inputs: list[Parts[Any] | Mail]
    ) -> tuple[list[Any], list[Any], list[Receipt]]:
        """Return handles to what each task kept and sent, and its receipt."""

    @abstractmethod
    def _fetch(self, handle: Any) -> Any: ...


def _count_tasks(arguments: tuple[Any, ...], n: int | None) -> int:
    counts = {len(a) for a in arguments if isinstance(a, Parts)}
    counts |= {len(a.values) for a in arguments if isinstance(a, Each)}
    counts |= set() if n is None else {n}
    if len(counts) != 1:
        raise ValueError(f"A step needs one number of tasks, not {sorted(counts)}.")
    return counts.pop()


def _for_the_wire(argument: Any) -> Any:
    if isinstance(argument, Each):
        return Each([pack_if_large(value) for value in argument.values])
    return pack_if_large(argument)


def _for_task(argument: Any, task: int) -> Any:
    if isinstance(argument, Parts | Mail):
        return ...
    return argument.values[task] if isinstance(argument, Each) else argument


def _name(function: Any) -> str:
    while isinstance(function, partial):
        function = function.args[0] if function.func in (_keeping, _reporting) else function.func
    return str(getattr(function, "__name__", "task")).strip("_<>")


def _same(value: T) -> T:
    return value


def _keeping(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(keep=function(*arguments))


def _reporting(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(report=function(*arguments))
