"""Read a store's Zarr arrays from their chunks, each of them Blosc followed by a CRC32C.

Importing Zarr takes longer than a small job's reading, and it takes a missing chunk for zeros.
"""

import json

import numpy as np

from bigmlcd.engine import files
from bigmlcd.errors import InputError, StoreError
from bigmlcd.kernels.arrays import Array

_CODECS = ["bytes", "blosc", "crc32c"]


def read_array(url: str, path: str, start: int = 0, stop: int | None = None) -> Array:
    """Read the values from `start` to `stop`, and no chunk but theirs."""
    try:
        about = json.loads(_read_file(f"{url}/{path}/zarr.json"))
        if [codec["name"] for codec in about["codecs"]] != _CODECS:
            raise ValueError("another program has rewritten it")
        (size,), (length,) = about["shape"], about["chunk_grid"]["configuration"]["chunk_shape"]
        stop = size if stop is None else stop
        if stop > size:
            raise ValueError(f"it has {size:,} values, not {stop:,}")
        values = np.empty(stop - start, about["data_type"])
        for first in range(start - start % length, stop, length) if len(values) else ():
            low, high = max(first, start), min(first + length, stop)
            part = values[low - start : high - start]
            chunk = part if len(part) == length else np.empty(length, values.dtype)
            _decode(_read_file(f"{url}/{path}/c/{first // length}"), chunk)
            if chunk is not part:
                part[:] = chunk[low - first : high - first]
    except FileNotFoundError:
        raise StoreError(
            f"{url} is damaged at {path}: a file is missing. If the store has been changed since "
            "it was opened, open it again. Else restore it from a copy, or import it again."
        ) from None
    except (InputError, ValueError, RuntimeError, KeyError, TypeError) as error:
        raise StoreError(
            f"{url} is damaged at {path}: {error}. Restore it from a copy, or import it again."
        ) from error
    return values


def _read_file(location: str) -> bytes:
    try:
        with files.open_file(location) as file:
            return file.read()
    except InputError:
        if files.exists(location):
            raise
        raise FileNotFoundError from None


def _decode(data: bytes, chunk: Array) -> None:
    import google_crc32c
    from numcodecs import blosc

    packed = data[:-4]
    if google_crc32c.value(packed).to_bytes(4, "little") != data[-4:]:
        raise ValueError("a chunk fails its checksum")
    # Blosc's header has the unpacked size here.
    if int.from_bytes(packed[4:8], "little") != chunk.nbytes:
        raise ValueError("a chunk has the wrong size")
    blosc.decompress(packed, chunk)
