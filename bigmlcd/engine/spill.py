"""Scratch files for the data that tasks keep or send beyond what memory allows."""

import mmap
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

_ALIGNMENT = 64


@dataclass(frozen=True, slots=True)
class Spilled:
    """One value in a scratch file: its pickle, then each of its arrays, as (start, stop)."""

    path: str
    spans: tuple[tuple[int, int], ...]

    def load(self) -> Any:
        """Map the arrays: only the pages that a task reads take memory, and only meanwhile."""
        base = self.spans[0][0] - self.spans[0][0] % mmap.ALLOCATIONGRANULARITY
        size = self.spans[-1][1] - base
        with Path(self.path).open("rb") as file:
            if size < 2**22:  # A map holds a file descriptor, and an inbox has many small pieces.
                file.seek(base)
                view = memoryview(bytearray(size))
                file.readinto(view)
            else:
                view = memoryview(
                    mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=base)
                )
        header, *buffers = (view[start - base : stop - base] for start, stop in self.spans)
        return pickle.loads(header, buffers=buffers)


def spill(values: dict[int, Any], path: Path) -> dict[int, Spilled]:
    """Write values to one file, from which each loads alone."""
    with path.open("wb") as file:
        return {key: Spilled(str(path), _append(value, file)) for key, value in values.items()}


def _append(value: Any, file: BinaryIO) -> tuple[tuple[int, int], ...]:
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    spans = []
    for data in (memoryview(header), *(buffer.raw() for buffer in buffers)):
        file.write(bytes(-file.tell() % _ALIGNMENT))
        start = file.tell()
        spans.append((start, start + file.write(data)))
    return tuple(spans)


def load(value: Any) -> Any:
    return value.load() if isinstance(value, Spilled) else value


def size_of(value: Any) -> int:
    """Count the bytes of the arrays in nested tuples, lists and dicts."""
    if (n_bytes := getattr(value, "nbytes", None)) is not None:
        return int(n_bytes)
    if isinstance(value, dict):
        return sum(map(size_of, value.values()))
    if isinstance(value, tuple | list):
        return sum(map(size_of, value))
    return len(value) if isinstance(value, bytes) else 0
