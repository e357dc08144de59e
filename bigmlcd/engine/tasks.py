"""What a task takes and returns, and the wrapper that runs it on a thread or a worker."""

import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from bigmlcd.engine.plan import return_free_memory
from bigmlcd.engine.shared import Ticket, open_ticket
from bigmlcd.engine.spill import (
    PickedInbox,
    PickedRows,
    detached,
    files_of,
    load,
    selected_from,
    shared_size,
    size_of,
    spill,
)
from bigmlcd.engine.wire import pack_if_large, unpack

T_co = TypeVar("T_co", covariant=True)

# Below this, a file costs more than the memory that it saves.
_SMALLEST_SPILL = 2**16


class Out(NamedTuple):
    """What one task of a step returns.

    `keep` stays where it was made, `send[j]` goes to task j of a later step, and `report`,
    which must be small, goes to the driver.
    """

    keep: Any = None
    send: dict[int, Any] | None = None
    report: Any = None


@dataclass(frozen=True)
class Each:
    """An argument from the driver that differs by task: task i gets `values[i]`."""

    values: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Parts(Generic[T_co]):
    """What the tasks of a step kept. As an argument, task i gets part i."""

    handles: list[Any]

    def __len__(self) -> int:
        return len(self.handles)


@dataclass(frozen=True, eq=False)
class Mail:
    """What the tasks of a step sent. As an argument, task j gets `{sender: piece}`, ascending."""

    handles: list[Any]
    n_bytes: int


class Step(NamedTuple):
    kept: Parts[Any]
    mail: Mail
    reports: list[Any]


class Holding(NamedTuple):
    """Where an output lives: `resident` bytes in memory, or all of it in `files`."""

    n_pieces: int
    resident: int = 0
    files: Collection[str] = ()


class Receipt(NamedTuple):
    report: Any
    kept: Holding
    sent: Holding


class TaskOutput(NamedTuple):
    keep: Any
    send: dict[int, Any]
    receipt: Receipt


@dataclass(frozen=True)
class Call:
    """One task. Dask sees only its `inputs`, which fill the argument places that hold `...`."""

    function: Callable[..., Out]
    arguments: tuple[Any, ...]
    allowance: float
    scratch: Path | None
    in_process: bool
    resident_bound: int | None

    def __call__(self, *inputs: Any) -> TaskOutput:
        if self.resident_bound is not None:
            return_free_memory(self.resident_bound)
        supplied = map(open_input, inputs)
        arguments = [open_ticket(a) if isinstance(a, Ticket) else unpack(a) for a in self.arguments]
        out = self.function(*(next(supplied) if a is ... else a for a in arguments))
        if not self.in_process:
            out = out._replace(report=pack_if_large(out.report))
        if out.keep is None and not out.send:
            return TaskOutput(None, {}, Receipt(out.report, Holding(1), Holding(0)))
        # Mail is gone a step later, so it has the first claim on memory.
        send, sent = self._hold(out.send or {}, self.allowance)
        if sent.files and out.keep is not None and out.keep is selected_from(out.send or {}):
            keep, kept = {0: selected_from(send)}, Holding(1, files=sent.files)
        else:
            keep, kept = self._hold({0: out.keep}, self.allowance - sent.resident)
        return TaskOutput(keep[0], send, Receipt(out.report, kept, sent))

    def _hold(self, values: dict[int, Any], allowance: float) -> tuple[dict[int, Any], Holding]:
        size = shared_size(values) if self.in_process else size_of(values)
        if self.scratch is None or size <= max(allowance, _SMALLEST_SPILL):
            held = values if self.in_process else {key: load(x) for key, x in values.items()}
            has_files = self.scratch is not None and self.scratch.exists()
            return detached(held) if has_files else held, Holding(len(values), size)
        self.scratch.mkdir(mode=0o700, exist_ok=True)
        path = self.scratch / uuid.uuid4().hex
        spilled = spill(values, path)
        return spilled, Holding(len(values), files=files_of(spilled) | {str(path)})


class Inbox(NamedTuple):
    pieces: dict[int, Any]


def open_input(value: Any) -> Any:
    if isinstance(value, Inbox):
        pieces = dict(sorted(value.pieces.items()))
        if pieces and all(isinstance(piece, PickedRows) for piece in pieces.values()):
            return PickedInbox(pieces)
        return {sender: load(piece) for sender, piece in pieces.items()}
    return load(value.keep if isinstance(value, TaskOutput) else value)
