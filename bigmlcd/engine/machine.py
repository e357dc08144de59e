"""How much of this machine a process may use: under SLURM or in a container, less than it sees."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def machine_memory() -> int:
    import psutil

    limits = [int(psutil.virtual_memory().total), _slurm_memory()]
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # No limit is written "max".
                limits.append(int((folder / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def count_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for folder in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No quota is written "max" or -1.
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                limits.append(math.ceil(int(quota) / int(period)))
    return min(limit for limit in limits if limit > 0)


def _slurm_memory() -> int:
    """Return a job's --mem, which some sites enforce without control groups, or else 0."""
    with suppress(KeyError, ValueError):
        return int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20
    with suppress(KeyError, ValueError):
        return int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) * 2**20
    return 0


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it. All limit it."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        # Version 2 has one tree, and names no controllers. Version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / part for part in (group, *group.parents))
