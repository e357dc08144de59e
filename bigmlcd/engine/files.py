"""Local paths and fsspec URLs alike, and outputs that appear whole or not at all."""

import hashlib
import os
import shutil
import sys
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from bigmlcd.errors import InputError

Location = str | os.PathLike[str]


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """Spell a location so that a worker in another folder finds it."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else os.path.abspath(text)  # noqa: PTH100


class _LocalFiles:
    """The calls of an fsspec file system that reading needs, without the time to import fsspec."""

    exists, isdir, size, open = os.path.exists, os.path.isdir, os.path.getsize, open

    @staticmethod
    def ls(path: str, detail: bool) -> list[str]:
        return [entry.name for entry in Path(path).iterdir()]


def _filesystem(location: Location) -> tuple[Any, str]:
    """Return the fsspec file system of a location, and the path within it."""
    location = absolute(location)
    if not is_url(location):
        return _LocalFiles, location
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot open {location}: {error}") from error
    system.invalidate_cache()  # Other processes write here too.
    return system, path


def exists(location: Location) -> bool:
    system, path = _filesystem(location)
    return bool(system.exists(path))


def is_folder(location: Location) -> bool:
    system, path = _filesystem(location)
    return bool(system.isdir(path))


def list_names(folder: Location) -> list[str]:
    system, path = _filesystem(folder)
    return sorted(entry.rstrip("/").rsplit("/", 1)[-1] for entry in system.ls(path, detail=False))


def file_size(location: Location) -> int:
    system, path = _filesystem(location)
    return int(system.size(path))


def open_file(location: Location) -> BinaryIO:
    system, path = _filesystem(location)
    try:
        return cast(BinaryIO, system.open(path, "rb"))
    except FileNotFoundError:
        raise InputError(f"{location}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{location} cannot be read: {error.strerror or error}.") from error


def content_hash(location: Location) -> str:
    """Hash a file, or the files in a folder."""
    if is_folder(location):
        parts = [content_hash(f"{location}/{name}") for name in list_names(location)]
        return hashlib.sha256("".join(parts).encode()).hexdigest()[:32]
    digest = hashlib.sha256()
    with open_file(location) as file:
        while data := file.read(2**22):
            digest.update(data)
    return digest.hexdigest()[:32]


def create_file(location: Location) -> BinaryIO:
    """Open a new file for writing, in a folder that need not exist yet."""
    system, path = _filesystem(location)
    if not is_url(location):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    return cast(BinaryIO, system.open(path, "wb"))


def remove_if_empty(folder: Location) -> None:
    if not is_url(folder):
        with suppress(OSError):
            Path(folder).rmdir()


@contextmanager
def sole_writer(location: Location) -> Iterator[None]:
    """Refuse to write a local output that another process is writing. The lock dies with it."""
    if is_url(target := absolute(location)) or sys.platform == "win32":
        yield
        return
    import fcntl

    final = Path(target).resolve()
    folder = next(parent for parent in final.parents if parent.exists())
    lock = folder / f".bigmlcd-{hashlib.sha256(os.fsencode(final)).hexdigest()[:16]}.lock"
    with lock.open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another process is writing {location}. Wait for it, or choose another output."
            ) from None
        except OSError:  # Some network file systems have no locks.
            pass
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def remove(location: Location) -> None:
    if is_url(location):
        system, path = _filesystem(location)
        with suppress(FileNotFoundError):
            system.rm(path, recursive=True)
    elif Path(location).is_dir() and not Path(location).is_symlink():
        shutil.rmtree(location, ignore_errors=True)
    else:
        Path(location).unlink(missing_ok=True)


def check_output(
    location: Location, overwrite: bool, owns: Callable[[list[str]], bool] | None = None
) -> None:
    """Refuse, before any work, an output that exists or cannot be written.

    For a folder, `owns` tells from its entries whether it is an earlier output of this kind:
    --overwrite never deletes any other.
    """
    if not exists(location):
        if not is_url(location):
            parent = next(p for p in Path(absolute(location)).parents if p.exists())
            if not parent.is_dir() or not os.access(parent, os.W_OK):
                raise InputError(f"Cannot write {location}: {parent} is not a writable folder.")
        return
    entries = list_names(location) if is_folder(location) else None
    if owns is not None and entries == []:
        return
    if (entries is None) != (owns is None) or (entries and owns and not owns(entries)):
        raise InputError(
            f"{location} exists and is not an earlier output of this kind, so even --overwrite "
            "leaves it alone. Choose another output."
        )
    if not overwrite:
        raise InputError(f"{location} exists. Choose another output, or add --overwrite.")


@contextmanager
def staged(location: Location, last: str | None = None) -> Iterator[Path]:
    """Yield a local path at which to write a file or folder, then move it to `location`.

    An object store cannot rename a folder: there, the file named `last` arrives last.
    """
    target = absolute(location)
    if is_url(target):
        with tempfile.TemporaryDirectory(prefix="bigmlcd-") as folder:
            draft = Path(folder, "draft")
            yield draft
            _upload(draft, target, last)
        return
    final = Path(target).resolve()
    final.parent.mkdir(parents=True, exist_ok=True)
    draft = final.with_name(f".bigmlcd-{uuid.uuid4().hex}.partial")
    try:
        yield draft
        _swap(draft, final)
    finally:
        remove(draft)


def _swap(draft: Path, final: Path) -> None:
    if not final.is_dir():
        draft.replace(final)
        return
    old = final.rename(draft.with_suffix(".old"))
    try:
        draft.rename(final)
    except BaseException:
        old.rename(final)
        raise
    remove(old)


def _upload(draft: Path, url: str, last: str | None) -> None:
    system, path = _filesystem(url)
    if draft.is_file():
        system.put_file(str(draft), path)
        return
    remove(url)
    files = (file for file in draft.rglob("*") if file.is_file())
    for file in sorted(files, key=lambda file: file.name == last):
        system.put_file(str(file), f"{path}/{file.relative_to(draft).as_posix()}")


class TemporaryFolder:
    """A scratch folder that lasts as long as this object does."""

    def __init__(self, parent: Path) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="bigmlcd-", dir=parent))
        weakref.finalize(self, remove, self.path)
