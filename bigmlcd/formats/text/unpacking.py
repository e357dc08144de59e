"""A file's bytes in blocks, unpacked if it is packed with gzip, bzip2, zstd or xz."""

import io
import lzma
from collections.abc import Generator
from contextlib import closing
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.limits import Gauge
from bigmlcd.formats.options import TextOptions

BLOCK_BYTES = 2**20

_PACKINGS = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ\0": "xz",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}


class _Trickle(io.RawIOBase):
    """Gives a decompressor a file in small parts, so that `share_read` tells how far it is."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size, self._n_read = file, size, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self._file.read(min(size, max(self._n_read >> 6, 64)))
        self._n_read += len(data)
        return data

    @property
    def share_read(self) -> float:
        return self._n_read / self._size


def find_packing(location: files.Location) -> str | None:
    with files.open_file(location) as file:
        start = file.read(10)
    return next((name for magic, name in _PACKINGS.items() if start.startswith(magic)), None)


def unpacked(location: files.Location, options: TextOptions) -> Generator[bytes, None, None]:
    packing = find_packing(location)
    with files.open_file(location) as file:
        try:
            if packing is None:
                yield from iter(lambda: file.read(BLOCK_BYTES), b"")
                return
            packed: Any = _Trickle(file, files.file_size(location))
            gauge = Gauge(location, options)
            with (
                lzma.open(packed) if packing == "xz" else pa.CompressedInputStream(packed, packing)
            ) as stream:
                while block := stream.read(BLOCK_BYTES):
                    gauge.add(len(block), count_lines(block), packed.share_read)
                    yield block
        except (OSError, EOFError, lzma.LZMAError, pa.ArrowException) as error:
            raise InputError(f"{location} is damaged ({error}). Copy it again.") from error


def first_block(location: files.Location) -> bytes:
    with closing(unpacked(location, TextOptions())) as blocks:
        return next(blocks, b"")


def count_lines(data: bytes) -> int:
    """Count line feeds, several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
