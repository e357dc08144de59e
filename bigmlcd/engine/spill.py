"""Scratch files for the data that tasks keep or send beyond what memory allows."""

import mmap
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bigmlcd.kernels.arrays import Array, empty_lines

_ALIGNMENT = 64


class _Map(mmap.mmap):
    """A part of a scratch file, from `start` on."""

    path: str
    start: int


@dataclass(frozen=True, slots=True)
class Spilled:
    """One value in a scratch file: its pickle, then each of its arrays, as (start, stop)."""

    path: str
    spans: tuple[tuple[int, int], ...]
    #: The pickle, for an array that lies within another value's file.
    header: bytes | None = None

    def load(self, briefly: bool = False) -> Any:
        """Map the arrays: only the pages that a task reads take memory, and only meanwhile."""
        base = self.spans[0][0] - self.spans[0][0] % mmap.ALLOCATIONGRANULARITY
        size = self.spans[-1][1] - base
        with Path(self.path).open("rb") as file:
            # A map holds a file descriptor, and an inbox has many small pieces.
            if size < 2**22 and not briefly:
                file.seek(base)
                view = memoryview(bytearray(size))
                file.readinto(view)
            else:
                mapped = _Map(file.fileno(), size, access=mmap.ACCESS_COPY, offset=base)
                mapped.path, mapped.start, view = self.path, base, memoryview(mapped)
        buffers = [view[start - base : stop - base] for start, stop in self.spans]
        return pickle.loads(self.header or buffers.pop(0), buffers=buffers)


@dataclass(frozen=True, slots=True)
class PickedRows:
    """Mail that arrives as `values[rows]`. All pieces of one outbox have the same `values`.

    A receiver that shares memory or files with the sender picks its rows itself, so a row that
    many blocks need is held once.
    """

    values: Any
    rows: Any

    @property
    def nbytes(self) -> int:
        return int(len(self.rows) * self.values[:1].nbytes)

    def source(self) -> Any:
        return self.values.load(briefly=True) if isinstance(self.values, Spilled) else self.values

    def load(self) -> Any:
        return np.take(self.source(), load(self.rows), axis=0)


class PickedInbox(Mapping[int, Array]):
    """An inbox whose rows are picked only when they are read."""

    def __init__(self, pieces: dict[int, PickedRows]) -> None:
        self._pieces = pieces

    def __getitem__(self, sender: int) -> Any:
        return self._pieces[sender].load()

    def __iter__(self) -> Iterator[int]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def selections(self) -> Iterator[tuple[Array, Array]]:
        """Yield each piece as an array and the rows to pick from it."""
        return ((piece.source(), load(piece.rows)) for piece in self._pieces.values())

    def after(self, values: Array) -> Array:
        """Return `values` followed by all pieces, which are picked straight into their places."""
        picks = [(piece, load(piece.rows)) for piece in self._pieces.values()]
        start, n_picked = len(values), sum(len(rows) for _, rows in picks)
        joined = empty_lines(start + n_picked, values.shape[1], values.dtype)
        joined[:start] = values
        for piece, rows in picks:
            # Only in its default mode does `take` fill a buffer first.
            np.take(piece.source(), rows, 0, joined[start : (start := start + len(rows))], "clip")
        return joined


def spill(values: dict[int, Any], path: Path) -> dict[int, Spilled | PickedRows]:
    """Write values to one file, from which each loads alone.

    What a selection has from an earlier file stays there: its rows are the same at every step.
    """
    with path.open("wb") as file:
        if (source := selected_from(values)) is None:
            return {key: _append(value, file) for key, value in values.items()}
        shared = _find(source) or _append(source, file)
        return {
            key: PickedRows(shared, _find(x.rows) or _append(x.rows, file))
            for key, x in values.items()
        }


def files_of(spilled: dict[int, Spilled | PickedRows]) -> set[str]:
    pieces = [(x.values, x.rows) if isinstance(x, PickedRows) else (x,) for x in spilled.values()]
    return {part.path for piece in pieces for part in piece}


def selected_from(values: dict[int, Any]) -> Any:
    """Return the array that an outbox of selections draws on, and None for any other."""
    first = next(iter(values.values()), None)
    return first.values if isinstance(first, PickedRows) else None


def _find(array: Array) -> Spilled | None:
    """Return the place of an array that is a view of a mapped scratch file."""
    if not (isinstance(owner := _owner(array), _Map) and array.flags.c_contiguous and array.size):
        return None
    start = owner.start + array.ctypes.data - np.frombuffer(owner, np.uint8).ctypes.data
    header = pickle.dumps(array, protocol=5, buffer_callback=lambda _: None)
    return Spilled(owner.path, ((start, start + array.nbytes),), header)


def _append(value: Any, file: BinaryIO) -> Spilled:
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    spans = []
    for data in (memoryview(header), *(buffer.raw() for buffer in buffers)):
        file.write(bytes(-file.tell() % _ALIGNMENT))
        start = file.tell()
        spans.append((start, start + file.write(data)))
    return Spilled(file.name, tuple(spans))


def load(value: Any) -> Any:
    return value.load() if isinstance(value, Spilled | PickedRows) else value


def detached(value: Any) -> Any:
    """Copy the arrays that are views of a loaded value: each would hold on to all of it."""
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    if not any(map(_is_loaded, buffers)):
        return value
    copies = [np.array(buffer.raw()) if _is_loaded(buffer) else buffer for buffer in buffers]
    return pickle.loads(header, buffers=copies)


def _is_loaded(buffer: pickle.PickleBuffer) -> bool:
    return isinstance(_owner(memoryview(buffer)), _Map | bytearray)


def _owner(view: object) -> object:
    while isinstance(view, np.ndarray | memoryview):
        view = view.obj if isinstance(view, memoryview) else view.base
    return view


def shared_size(values: dict[int, Any]) -> int:
    """Count the bytes of values that stay in this process, where a `PickedRows` is no copy."""
    source = selected_from(values)
    return size_of(values if source is None else [source, *(x.rows for x in values.values())])


def size_of(value: Any) -> int:
    """Count the bytes of the arrays in nested tuples, lists and dicts."""
    if isinstance(n_bytes := getattr(value, "nbytes", None), int | np.integer):
        return int(n_bytes)
    if isinstance(value, dict):
        return sum(map(size_of, value.values()))
    if isinstance(value, tuple | list):
        return sum(map(size_of, value))
    return len(value) if isinstance(value, bytes) else 0
