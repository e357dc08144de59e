"""A reader's claim on one version of a store: a shared lock, which ends with its process.

There are none at a URL, on Windows, or on a disk without locks.
"""

import os
import sys
import weakref
from contextlib import suppress
from typing import Any

from bigmlcd.engine import files


class Lease:
    """While this object lasts, appending removes no array of the version written in `folder`."""

    def __init__(self, url: str, folder: str) -> None:
        with suppress(OSError):
            if (descriptor := _lock(url, folder, is_writer=False)) is not None:
                weakref.finalize(self, os.close, descriptor)

    def __reduce__(self) -> Any:
        return object, ()  # A copy in another process holds no lock.


def is_leased(url: str, folder: str) -> bool:
    try:
        if (descriptor := _lock(url, folder, is_writer=True)) is not None:
            os.close(descriptor)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _lock(url: str, folder: str, is_writer: bool) -> int | None:
    if sys.platform == "win32" or files.is_url(url):
        return None
    import fcntl

    # NFS grants an exclusive lock only on a file that is open for writing.
    descriptor = os.open(f"{url}/{folder}/zarr.json", os.O_RDWR if is_writer else os.O_RDONLY)
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if is_writer else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor
