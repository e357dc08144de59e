"""The engine: steps of tasks that keep data by block, send each other mail and report totals."""

import shutil
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bigmlcd.engine.plan import Plan, peak_memory
from bigmlcd.engine.tasks import Call, Each, Holding, Mail, Out, Parts, Receipt, Step, open_input

T = TypeVar("T")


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
        self._task_bytes = 0

    def reserve(self, task_bytes: int) -> None:
        """State the working memory of one of the coming tasks; refuse the job if it cannot fit."""
        self.plan.check(task_bytes, 1 if self.in_process else self.n_slots)
        self._task_bytes = task_bytes

    def step(self, function: Callable[..., Out], *arguments: Any, n: int | None = None) -> Step:
        """Run `function` once for each block, and wait.

        `Parts`, `Each` and `Mail` arguments differ by task; any other is shared. Give `n`, the
        number of tasks, when no `Parts` or `Each` shows it.
        """
        n = _count_tasks(arguments, n)
        spare = self.plan.free_bytes - self._n_running() * self._task_bytes - self._resident
        # Half of what is spare, so that long-lived data leaves room for the steps that follow.
        allowance = spare / (2 * max(n, 1))
        # On other machines, Dask spills by the workers' own limits.
        folder = self._spill_folder if self.on_this_machine else None
        calls = [
            Call(function, tuple(_for_task(a, i) for a in arguments), allowance, folder)
            for i in range(n)
        ]
        inputs = [a for a in arguments if isinstance(a, Parts | Mail)]
        keeps, sends, receipts = self._run(_name(function), calls, inputs)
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
            yield open_input(self._fetch(handle))

    def pick(self, parts: Parts[T], indices: Sequence[int]) -> Parts[T]:
        """Select or repeat parts without moving them: task i gets part `indices[i]`."""
        picked: Parts[T] = Parts([parts.handles[i] for i in indices])
        weakref.finalize(picked, len, parts)  # Their scratch files last as long as `parts`.
        return picked

    def chain(self, several: Sequence[Parts[T]]) -> Parts[T]:
        """List the parts of several steps one after another, without moving them."""
        chained: Parts[T] = Parts([handle for parts in several for handle in parts.handles])
        weakref.finalize(chained, len, list(several))
        return chained

    def peak_memory(self) -> int:
        """Return the sum of the peak resident sizes of the driver and the workers."""
        return peak_memory()

    def close(self) -> None:
        shutil.rmtree(self._spill_folder, ignore_errors=True)

    def _n_running(self) -> int:
        return self.n_slots

    def _account(self, owner: object, holdings: list[Holding]) -> None:
        resident = sum(holding.resident for holding in holdings)
        self._resident += resident
        weakref.finalize(owner, self._release, resident, [h.file for h in holdings if h.file])

    def _release(self, resident: int, files: list[str]) -> None:
        self._resident -= resident
        for file in files:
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
    return f"{getattr(function, '__name__', 'task').strip('_<>')}-{uuid.uuid4().hex}"


def _keeping(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(keep=function(*arguments))


def _reporting(function: Callable[..., Any], *arguments: Any) -> Out:
    return Out(report=function(*arguments))
