"""Refuse, early and with the figure, small files that would fill the memory or the disk."""

import shutil
import tempfile
from pathlib import Path

from bigmlcd.engine.machine import machine_memory
from bigmlcd.engine.plan import format_size
from bigmlcd.errors import InputError
from bigmlcd.formats.options import TextOptions
from bigmlcd.progress import log

# A file's size is projected each time that this much more of it has been unpacked.
_BYTES_BETWEEN_CHECKS = 2**25
# What an import holds for each row, in memory or in scratch, between reading and writing.
_HELD_ROW_BYTES = 44
# Nodes without an edge that a file may declare by a count alone, beyond 20 for each row.
_MOST_COUNTED_NODES = 10**7


def scratch_folder(options: TextOptions) -> Path:
    return options.scratch or Path(tempfile.gettempdir())


def check_memory(name: object, n_bytes: int, options: TextOptions) -> None:
    """Refuse an input that must be held whole and cannot be."""
    if n_bytes > (most := options.memory or machine_memory()):
        bound = "--memory is" if options.memory else "this machine has"
        raise InputError(
            f"{name} needs about {format_size(n_bytes)} of memory, and {bound} "
            f"{format_size(most)}. Save its edges as Parquet or CSV, which are read in pieces."
        )


def count_is_credible(name: object, n_nodes: int, n_rows: int) -> bool:
    """Tell whether to make the nodes that a file only counts, such as in `*Vertices 6`."""
    if n_nodes <= _MOST_COUNTED_NODES + 20 * n_rows:
        return True
    log.warning("%s declares %s nodes. Only those that it names are kept.", name, f"{n_nodes:,}")
    return False


class Gauge:
    """Projects, from the start of a packed file, the room that reading all of it would take."""

    def __init__(self, name: object, options: TextOptions) -> None:
        self._name, self._options = name, options
        self.n_bytes = self._n_lines = self._n_checked = 0
        self._free = shutil.disk_usage(scratch_folder(options)).free

    def add(self, n_bytes: int, n_lines: int, share_read: float) -> None:
        self.n_bytes, self._n_lines = self.n_bytes + n_bytes, self._n_lines + n_lines
        if self.n_bytes - self._n_checked >= _BYTES_BETWEEN_CHECKS:
            self._n_checked = self.n_bytes
            self.check(self.n_bytes / share_read, self._n_lines / share_read)

    def check(self, n_bytes: float, n_lines: float = 0) -> None:
        needed = n_bytes
        if n_lines:
            needed += max(n_lines * _HELD_ROW_BYTES - (self._options.memory or machine_memory()), 0)
        if needed > self._free:
            raise InputError(
                f"{self._name} unpacks to about {format_size(n_bytes)}. Reading it needs "
                f"{format_size(needed)} of scratch space, and {scratch_folder(self._options)} has "
                f"{format_size(self._free)} free. Name a larger disk with --scratch."
            )
