"""The engine: steps of tasks that keep data by block, send each other mail and report totals."""

import shutil
import uuid
import weakref
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from bigmlcd.engine.plan import Plan, check_space, peak_memory
from bigmlcd.engine.tasks import Call, Each, Holding, Mail, Out, Parts, Receipt, Step, open_input
from bigmlcd.errors import InputError

T = TypeVar("T")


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

    def __init__(self, plan: Plan, scratch: Path, n_slots: int) -> None:
        self.plan = plan
        self.scratch = scratch
        #: How many tasks can run at once. Results must never depend on it.
        self.n_slots = n_slots
        self._spill_folder = scratch / f"bigmlcd-{uuid.uuid4().hex}"
        self._resident = 0
        self._file_users = Counter[str]()
        self._task_bytes = 0
        #: About how much the job keeps, in memory and in scratch files.
        self.held_bytes = 0
        self._releases = weakref.WeakKeyDictionary[object, Callable[[], object]]()
        self._views = weakref.WeakSet[Parts[Any]]()
        self.journal: Recorder | None = None

    def reserve(self, task_bytes: int, held_bytes: int = 0) -> None:
        """State the working memory of one of the coming tasks, and about how much all of them
        will keep; refuse the job if it cannot fit in memory and scratch space."""
        self.plan.check(task_bytes, 1 if self.in_process else self.n_slots)
        self.check_scratch(held_bytes)
        self._task_bytes, self.held_bytes = task_bytes, held_bytes

    def check_scratch(self, n_bytes: int) -> None:
        """Refuse a job that will at some time hold more than fits in memory and scratch space."""
        if self.on_this_machine:
            check_space(self.scratch, n_bytes - self.plan.free_bytes // 2)

    def step(self, function: Callable[..., Out], *arguments: Any, n: int | None = None) -> Step:
        """Run `function` once for each block, and wait.

        `Parts`, `Each` and `Mail` arguments differ by task; any other is shared. Give `n`, the
        number of tasks, when no `Parts` or `Each` shows it.
        """
        if self.journal is None:
            return self.run_step(function, *arguments, n=n)
        run = partial(self.run_step, function, *arguments, n=n)
        return self.journal.step(_name(function), _count_tasks(arguments, n), run)

    def run_step(self, function: Callable[..., Out], *arguments: Any, n: int | None = None) -> Step:
        """Run a step that no checkpoint records."""
        n = _count_tasks(arguments, n)
        room = self.plan.free_bytes - self._n_running() * self._task_bytes
        if self.plan.limit is not None and self.held_bytes > self.plan.free_bytes // 2:
            room //= 3  # Most data is in files anyway, and blocks with many ghosts need the rest.
        spare = room - self._resident
        # Half of what is spare, so that long-lived data leaves room for the steps that follow.
        allowance = spare / (2 * max(n, 1))
        # On other machines, Dask spills by the workers' own limits.
        folder = self._spill_folder if self.on_this_machine else None
        options = allowance, folder, self.in_process, self.plan.resident_bound
        calls = [
            Call(function, tuple(_for_task(a, i) for a in arguments), *options) for i in range(n)
        ]
        inputs = [a for a in arguments if isinstance(a, Parts | Mail)]
        keeps, sends, receipts = self._run(f"{_name(function)}-{uuid.uuid4().hex}", calls, inputs)
        kept: Parts[Any] = Parts(keeps)
        mail = Mail(sends, sum(receipt.sent.resident for receipt in receipts))
        self._account(kept, [receipt.kept for receipt in receipts])
        self._account(mail, [receipt.sent for receipt in receipts])
        return Step(kept, mail, [receipt.report for receipt in receipts])

    def map(self, function: Callable[..., T], *arguments: Any, n: int | None = None) -> Parts[T]:
        """Run a step that keeps what `function` returns."""
        return self.step(partial(_keeping, function), *arguments, n=n).kept

    def collect(self, function: Callable[..., T], *arguments: Any, n: int | None = None) -> list[T]:
        """Run a step that reports what `function` returns, in block order."""
        return self.step(partial(_reporting, function), *arguments, n=n).reports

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
        self._releases.pop(old, int)()
        weakref.finalize(old, id, new)

    def blind_workers(self, location: str) -> list[str]:
        """Return the workers for which a path or URL does not exist."""
        return []

    def check_visible(self, location: str) -> None:
        if blind := self.blind_workers(location):
            raise InputError(
                f"Worker {', '.join(blind)} cannot see {location}. Put it where every worker can, "
                "such as a shared disk or S3, and give the workers the credentials."
            )

    def peak_memory(self) -> int:
        """Return the sum of the peak resident sizes of the driver and the workers."""
        return peak_memory()

    def close(self) -> None:
        shutil.rmtree(self._spill_folder, ignore_errors=True)

    def _view(self, handles: list[Any], sources: list[Parts[T]]) -> Parts[T]:
        view: Parts[T] = Parts(handles)
        weakref.finalize(view, len, sources)  # Scratch files last as long as their source does.
        self._views.add(view)
        return view

    def _open(self, handle: Any) -> Any:
        return open_input(self._fetch(handle))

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


def _for_task(argument: Any, task: int) -> Any:
    if isinstance(argument, Parts | Mail):
        return ...
    return argument.values[task] if isinstance(argument, Each) else argument


def _name(function: Any) -> str:
    while isinstance(function, partial):
        function = function.args[0] if function.func in (_keeping, _reporting) else function.func
    return str(getattr(function, "__name__", "task")).strip("_<>")


def _keeping(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(keep=function(*arguments))


def _reporting(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(report=function(*arguments))
