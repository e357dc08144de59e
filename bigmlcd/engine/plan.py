"""How a run divides its memory between processes, running tasks and the data that they keep."""

import ctypes
import mmap
import re
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bigmlcd.errors import InputError

# Python with NumPy, Numba, Arrow, Zarr and Dask loaded, and the allocators' slack.
PROCESS_BYTES = 350 * 10**6
DEFAULT_TASK_BYTES = 2**30
SMALLEST_TASK_BYTES = 2**24

_SIZE = re.compile(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


@dataclass(frozen=True)
class Plan:
    """`limit` is the user's bound on all processes; without one, `available` guides spilling."""

    limit: int | None
    available: int
    processes: int = 1

    @property
    def task_bytes(self) -> int:
        """What one task may use. Blocks follow from it, so it depends on the limit alone."""
        if self.limit is None:
            return DEFAULT_TASK_BYTES
        return max((self.limit - PROCESS_BYTES) // 4, SMALLEST_TASK_BYTES)

    @property
    def free_bytes(self) -> int:
        """What is left for tasks and their data once the processes have started."""
        return (self.limit or self.available) - self.processes * PROCESS_BYTES

    @property
    def resident_bound(self) -> int | None:
        """Above this size, a process that begins a task must not sit on memory that it freed."""
        return None if self.limit is None else self.limit // self.processes // 2

    def check(self, task_bytes: int, n_tasks: int) -> None:
        """Refuse work whose `n_tasks` simultaneous tasks cannot fit."""
        if self.limit is None or n_tasks * task_bytes <= self.free_bytes:
            return
        needed = self.processes * PROCESS_BYTES + n_tasks * task_bytes
        fewer = ", or use fewer --workers" if self.processes > 2 else ""
        raise InputError(
            f"This job needs at least {format_size(needed)} of memory, but --memory is "
            f"{format_size(self.limit)}. Raise --memory{fewer}."
        )


def check_space(folder: Path, n_bytes: int) -> None:
    if n_bytes > 0 and n_bytes > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"This job needs about {format_size(n_bytes)} of scratch space, and {folder} has "
            f"{format_size(free)} free. Name a larger disk with --scratch, or raise --memory."
        )


def parse_size(size: int | str) -> int:
    """Read a number of bytes, or a size such as `4GB` or `512 MiB`."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or not float(match[1]):
        raise InputError(f"--memory {size} is not a size. Write it like 4GB or 512MiB.")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_size(n_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= size:
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes:.0f} bytes"


def return_free_memory(resident_bound: int) -> None:
    """Make glibc give back freed arrays. It keeps those under 32 MB, by the hundred."""
    with suppress(OSError, AttributeError):
        pages = int(Path("/proc/self/statm").read_bytes().split()[1])
        if pages * mmap.PAGESIZE > resident_bound:
            ctypes.CDLL(None).malloc_trim(0)


def peak_memory() -> int:
    """Return the largest resident size that this process has had."""
    # On Linux, getrusage carries the peak of the parent over an exec.
    with suppress(OSError):
        if match := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
