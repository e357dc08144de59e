"""Shared arrays: values on nodes, such as labels, that every task reads and the driver changes.

The driver holds the master copy. On threads, tasks read that very copy. Each worker process has
a replica, which it keeps up to date by making the driver's changes itself, so only the changes
travel. A worker that has no replica, because it is new or was restarted, is sent a whole one.
"""

import threading
import uuid
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from bigmlcd.engine.wire import Packed, pack, unpack

T = TypeVar("T")
R = TypeVar("R")
#: Calls a function on the workers, and returns their answers by address.
RunOnWorkers = Callable[..., dict[str, Any]]


class Shared(Generic[T]):
    """A named tuple of arrays. As an argument of a step, it reaches each task as `value`.

    Such a step must only report. Dask could not compute a kept part again after a loss, since
    the value has changed by then.
    """

    def __init__(self, value: T) -> None:
        self.value = value
        self.name = uuid.uuid4().hex
        self.version = 0
        #: The changes that the workers have not heard of; None until they have a replica.
        self.unsent: list[Packed] | None = None

    def change(self, function: Callable[..., R], *arguments: Any) -> R:
        """Call `function(value, *arguments)`, here and on every replica.

        It must be importable, and deterministic. Other shared values among the arguments must
        never change.
        """
        if self.unsent is not None:
            tickets = [Ticket(x.name, x.version) if isinstance(x, Shared) else x for x in arguments]
            self.unsent.append(pack((function, tickets)))
        self.version += 1
        return function(self.value, *(x.value if isinstance(x, Shared) else x for x in arguments))


class Ticket(NamedTuple):
    """Stands for a shared value in a task that goes to a worker."""

    name: str
    version: int


class NoReplicaError(Exception):
    """A task came to a worker that lacks a shared value. The step can be run again."""


class Replicas:
    """The driver's side: it brings the workers' replicas up to date before a step."""

    def __init__(self) -> None:
        self._dropped: list[str] = []
        self._names: set[str] = set()

    def publish(self, values: Iterable[Shared[Any]], run_on_workers: RunOnWorkers) -> None:
        by_name = {shared.name: shared for shared in values}
        news = {name: (x.version, x.unsent or []) for name, x in by_name.items()}
        dropped, self._dropped[:] = self._dropped[:], []
        self._names -= set(dropped)
        answers = run_on_workers(_hear_changes, news, dropped)
        for name, shared in by_name.items():
            if name not in self._names:
                self._names.add(name)
                weakref.finalize(shared, self._dropped.append, name)
            shared.unsent = []
            if workers := [worker for worker, lacking in answers.items() if name in lacking]:
                whole = name, shared.version, pack(shared.value)
                run_on_workers(_hear_value, *whole, workers=workers)

    def close(self, run_on_workers: RunOnWorkers) -> None:
        if self._names:
            run_on_workers(_hear_changes, {}, list(self._names))


@dataclass
class _Replica:
    """A worker's copy. Tasks unpack it and apply changes, which keeps the worker's loop free."""

    value: Any
    #: The version once `pending` is applied.
    version: int
    pending: list[Packed] = field(default_factory=list)


_replicas: dict[str, _Replica] = {}
_updating = threading.RLock()


def open_ticket(ticket: Ticket) -> Any:
    """Return this worker's replica of a shared value."""
    with _updating:
        replica = _replicas.get(ticket.name)
        if replica is None or replica.version != ticket.version:
            raise NoReplicaError(ticket.name)
        replica.value = unpack(replica.value)
        while replica.pending:
            function, tickets = unpack(replica.pending[0])
            arguments = [open_ticket(x) if isinstance(x, Ticket) else x for x in tickets]
            function(replica.value, *arguments)
            del replica.pending[0]
        return replica.value


def _hear_changes(news: dict[str, tuple[int, list[Packed]]], dropped: list[str]) -> list[str]:
    """Queue the changes, and return the names of the values that must be sent whole."""
    for name in dropped:
        _replicas.pop(name, None)
    for name, (version, changes) in news.items():
        replica = _replicas.get(name)
        if replica is not None and replica.version + len(changes) == version:
            replica.pending += changes
            replica.version = version
    return [
        name
        for name, (version, _) in news.items()
        if name not in _replicas or _replicas[name].version != version
    ]


def _hear_value(name: str, version: int, packed: Packed) -> None:
    _replicas[name] = _Replica(packed, version)
