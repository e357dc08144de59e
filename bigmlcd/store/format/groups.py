"""Named arrays that one task writes together: a Zarr group, or the same arrays in memory."""

from dataclasses import dataclass
from typing import Protocol

from bigmlcd.kernels.arrays import Array
from bigmlcd.store.format.chunks import read_array

Arrays = dict[str, Array]


class Group(Protocol):
    def read(self, *names: str) -> Arrays: ...

    def read_range(self, name: str, start: int, stop: int) -> Array: ...


@dataclass(frozen=True)
class MemoryGroup:
    arrays: Arrays

    def read(self, *names: str) -> Arrays:
        return {name: self.arrays[name] for name in names}

    def read_range(self, name: str, start: int, stop: int) -> Array:
        return self.arrays[name][start:stop]


@dataclass(frozen=True)
class StoredGroup:
    url: str
    path: str

    def read(self, *names: str) -> Arrays:
        return {name: read_array(self.url, f"{self.path}/{name}") for name in names}

    def read_range(self, name: str, start: int, stop: int) -> Array:
        return read_array(self.url, f"{self.path}/{name}", start, stop)


def write_group(url: str | None, path: str, arrays: Arrays) -> Group:
    """Write arrays to the store at `url`; with None, keep them in memory."""
    if url is None:
        return MemoryGroup(arrays)
    from bigmlcd.store.format import zarr_io  # Zarr is slow to import; only writing needs it.

    zarr_io.write_group(url, path, arrays)
    return StoredGroup(url, path)
