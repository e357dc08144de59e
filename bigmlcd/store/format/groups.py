"""Named arrays that one task writes together: a Zarr group, or the same arrays in memory."""

from dataclasses import dataclass
from typing import Protocol

from bigmlcd.kernels.arrays import Array

Arrays = dict[str, Array]


class Group(Protocol):
    def read(self, *names: str) -> Arrays: ...


@dataclass(frozen=True)
class MemoryGroup:
    arrays: Arrays

    def read(self, *names: str) -> Arrays:
        return {name: self.arrays[name] for name in names}


@dataclass(frozen=True)
class StoredGroup:
    url: str
    path: str

    def read(self, *names: str) -> Arrays:
        from bigmlcd.store.format import (
            zarr_io,  # Zarr is slow to import, and small jobs never need it.
        )

        return {name: zarr_io.read_array(self.url, f"{self.path}/{name}") for name in names}


def write_group(url: str | None, path: str, arrays: Arrays) -> Group:
    """Write arrays to the store at `url`; with None, keep them in memory."""
    if url is None:
        return MemoryGroup(arrays)
    from bigmlcd.store.format import zarr_io

    zarr_io.write_group(url, path, arrays)
    return StoredGroup(url, path)
