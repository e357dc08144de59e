"""Replace a file or folder on a disk, so that a kill at any moment leaves the old or the new."""

import ctypes
import hashlib
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

#: How the names of bigmlcd's own drafts and locks begin.
PREFIX = ".bigmlcd-"

# From Linux's fcntl.h and stdio.h.
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def beside(final: Path, role: str) -> Path:
    """Name a hidden companion of an output. The next writer finds it there after a kill."""
    digest = hashlib.sha256(os.fsencode(final.name)).hexdigest()[:16]
    return final.with_name(f"{PREFIX}{digest}.{role}")


def clear_draft(final: Path) -> Path:
    """Remove what an earlier writer of `final` left, and return the path for a draft."""
    finish_interrupted(final)
    draft, old = beside(final, "partial"), beside(final, "old")
    if final.exists() or not (old.exists() and draft.exists()):
        remove(old)
        remove(draft)
    return draft


def swap_in(final: Path) -> None:
    """Put the finished draft of `final` in its place."""
    draft, old = beside(final, "partial"), beside(final, "old")
    if not final.is_dir():
        draft.replace(final)
    elif not _exchange(draft, final):
        final.rename(old)
        try:
            draft.rename(final)
        except OSError:
            if not final.exists():  # Else a reader has finished the swap.
                old.rename(final)
                raise


def finish_interrupted(path: Path) -> None:
    """If a folder on this path is missing because its writer died between two renames, do the
    second. The old folder is only ever set aside for a draft that is complete."""
    with suppress(OSError, ValueError, RuntimeError):
        if path.exists():
            return
        missing = path.resolve()
        while not missing.parent.exists() and missing != missing.parent:
            missing = missing.parent
        if beside(missing, "old").is_dir():
            beside(missing, "partial").rename(missing)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one system call, where there is one: on Linux, but not on NFS."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "renameat2"):
        return False
    return not libc.renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
