"""Scratch folders that go when they are no longer used, or with the next run after a kill."""

import socket
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

from bigmlcd.engine.files import swaps
from bigmlcd.engine.files.locks import Lock

_PREFIX = "bigmlcd-"
_LOCK_FILE, _HOST_FILE = f"{swaps.PREFIX}lock", f"{swaps.PREFIX}host"


class TemporaryFolder:
    """A scratch folder that lasts as long as this object does, or one for a folder within it."""

    def __init__(self, parent: Path) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
        self._parent = _in_use.get(parent)
        lock = Lock(self.path / _LOCK_FILE)
        weakref.finalize(self, _remove, self.path, lock)
        _in_use[self.path] = self
        with suppress(OSError):  # Without locks, nobody can tell that the folder is abandoned.
            if self._parent is None and lock.acquire():
                (self.path / _HOST_FILE).write_text(socket.gethostname())


_in_use = weakref.WeakValueDictionary[Path, TemporaryFolder]()


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders of processes that were killed.

    Only those of this machine: a shared disk may not show the locks of another.
    """
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError, UnicodeError):
            if folder in _in_use or folder.is_symlink():
                continue
            is_local = (folder / _HOST_FILE).read_text() == socket.gethostname()
            if is_local and (lock := Lock(folder / _LOCK_FILE)).acquire():
                _remove(folder, lock)


def _remove(folder: Path, lock: Lock) -> None:
    # The marks go last, so that the next run finishes a removal that is cut short.
    with suppress(OSError):
        for entry in folder.iterdir():
            if entry.name not in (_LOCK_FILE, _HOST_FILE):
                swaps.remove(entry)
    lock.release()
    swaps.remove(folder)
