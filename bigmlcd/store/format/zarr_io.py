"""Zarr arrays with checksums, in which a missing chunk is an error."""

from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from bigmlcd.engine import files
from bigmlcd.errors import StoreError
from bigmlcd.kernels.arrays import Array

_CHUNK_LENGTH = 2**20


class _StrictStore(WrapperStore[Store]):
    """Zarr reads a missing chunk as zeros."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if (value := await self._store.get(key, prototype, byte_range)) is None:
            raise FileNotFoundError(f"{key} is missing")
        return value


class _WritingStore(WrapperStore[Store]):
    """Zarr clears a group before it writes one, and at a URL fsspec takes the name for a pattern.

    Nothing needs clearing: a group's folder is new, or holds an earlier try at the same arrays.
    """

    async def delete_dir(self, prefix: str) -> None:
        pass

    async def delete(self, key: str) -> None:
        pass


def write_group(url: str, path: str, arrays: dict[str, Array]) -> None:
    # Rooted at the group, or Zarr would create the store's own zarr.json before its time.
    store = _WritingStore(_open(f"{url}/{path}", read_only=False))
    group = zarr.create_group(store, overwrite=True)
    for name, values in arrays.items():
        compressor = BloscCodec(cname="lz4", shuffle="shuffle", typesize=values.itemsize)
        array = group.create_array(
            name,
            shape=values.shape,
            dtype=values.dtype,
            chunks=(max(1, min(len(values), _CHUNK_LENGTH)),),
            compressors=[compressor, Crc32cCodec()],
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        if len(values):
            array[:] = values


def read_array(url: str, path: str) -> Array:
    try:
        store = _StrictStore(_open(url, read_only=True))
        return np.asarray(zarr.open_array(store, path=path, mode="r", zarr_format=3)[:])
    except (FileNotFoundError, ValueError, RuntimeError, KeyError, TypeError) as error:
        raise StoreError(
            f"{url} is damaged at {path}: {error}. Restore it from a copy, or import it again."
        ) from error


def _open(url: str, read_only: bool) -> Store:
    if files.is_url(url):
        return FsspecStore.from_url(url, read_only=read_only)
    return LocalStore(url, read_only=read_only)
