"""Compress the values that travel between the driver and its workers.

They are mostly arrays of small or ascending numbers, whose high bytes hardly vary. Grouped by
significance, those bytes shrink to almost nothing, and faster than a socket would carry them.
"""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmlcd.engine.spill import size_of

# A smaller value gains less than the headers of its message take.
_SMALLEST_BYTES = 2**12
# Blosc takes under 2 GB at a time.
_PIECE_BYTES = 2**26


@dataclass(frozen=True, slots=True)
class Packed:
    """A value's pickle, and for each of its arrays the size and the compressed pieces."""

    header: bytes
    arrays: list[tuple[int, list[bytes]]]


def pack(value: Any) -> Packed:
    from distributed.protocol.pickle import dumps

    buffers: list[pickle.PickleBuffer] = []
    header = dumps(value, buffer_callback=buffers.append, protocol=5)
    return Packed(header, [_compress(buffer) for buffer in buffers])


def pack_if_large(value: Any) -> Any:
    return pack(value) if size_of(value) >= _SMALLEST_BYTES else value


def unpack(value: Any) -> Any:
    """Return a copy of what was packed, and any other value as it is."""
    if not isinstance(value, Packed):
        return value
    return pickle.loads(value.header, buffers=[_expand(*array) for array in value.arrays])


def _compress(buffer: pickle.PickleBuffer) -> tuple[int, list[bytes]]:
    from numcodecs import Blosc

    width = memoryview(buffer).itemsize
    items = np.frombuffer(buffer.raw(), f"u{width if width in (2, 4, 8) else 1}")
    codec, step = Blosc("lz4", 5, Blosc.SHUFFLE), _PIECE_BYTES // items.itemsize
    return items.nbytes, [codec.encode(items[i : i + step]) for i in range(0, len(items), step)]


def _expand(n_bytes: int, pieces: list[bytes]) -> Any:
    from numcodecs import Blosc

    data = np.empty(n_bytes, np.uint8)
    for start, piece in zip(range(0, n_bytes, _PIECE_BYTES), pieces, strict=True):
        Blosc().decode(piece, data[start : start + _PIECE_BYTES])
    return data
