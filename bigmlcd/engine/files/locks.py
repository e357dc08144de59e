"""One writer for each output on a disk. A lock ends with its process, however that ends."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bigmlcd.engine.files import swaps
from bigmlcd.engine.files.access import Location, absolute, is_url, remove_if_empty
from bigmlcd.errors import InputError

# The outputs that this process is writing, and the thread that writes each.
_writers: dict[Path, int] = {}


class Lock:
    """A lock file, which is there only while it is held or after its holder was killed."""

    def __init__(self, path: Path) -> None:
        from filelock import FileLock

        self._path, self._lock = path, FileLock(path, thread_local=False)

    def acquire(self) -> bool:
        """Return whether the lock was free. Raise OSError where files cannot be locked."""
        try:
            self._lock.acquire(blocking=False)
        except TimeoutError:
            return False
        return True

    def release(self) -> None:
        # Removed while it is still held: filelock does not count a lock on a removed file.
        with suppress(OSError):
            self._path.unlink()
        self._lock.release()


@contextmanager
def sole_writer(location: Location, nested: bool = False) -> Iterator[None]:
    """Refuse to write a local output that another process or thread is writing.

    With `nested`, this thread may hold the lock already.
    """
    if is_url(target := absolute(location)):
        yield
        return
    final = Path(target).resolve()
    if nested and _writers.get(final) == threading.get_ident():
        yield
        return
    new_folders = [parent for parent in final.parents if not parent.exists()]
    final.parent.mkdir(parents=True, exist_ok=True)
    lock = Lock(swaps.beside(final, "lock"))
    with suppress(OSError):  # Some network file systems have no locks.
        if not lock.acquire():
            raise InputError(
                f"Another process is writing {location}. Wait for it, or choose another output."
            )
    _writers[final] = threading.get_ident()
    try:
        yield
    finally:
        _writers.pop(final, None)
        lock.release()
        for folder in new_folders:
            remove_if_empty(folder)
