"""Read, write and remove files, on a disk or at an fsspec URL.

A name here is only ever a name. fsspec's `rm`, `cp`, `mv` and `put` take `*`, `?` and `[` for
patterns, so everything goes through its calls for single files.
"""

import hashlib
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from bigmlcd.engine.files import swaps
from bigmlcd.errors import InputError
from bigmlcd.progress import log

# A request to an object store mostly waits, so this many are sent at once.
_PARALLEL_REQUESTS = 16

Location = str | os.PathLike[str]


class MissingFileError(InputError):
    """Its one argument is the file, which the driver may have though a worker has not."""

    def __str__(self) -> str:
        return f"{self.args[0]}: no such file. Check the path."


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
        swaps.finish_interrupted(Path(location))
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
        raise MissingFileError(os.fspath(location)) from None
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


def stamp(location: Location) -> str:
    """Return a text that changes when a file, or any in a folder, does. It reads none of them."""
    system, path = _filesystem(location)
    if system.isdir(path):
        facts = [f"{name} {stamp(f'{location}/{name}')}" for name in list_names(location)]
    elif not system.exists(path):
        raise MissingFileError(os.fspath(location))
    elif is_url(absolute(location)):
        facts = [str(system.ukey(path))]
    else:
        found = Path(path).stat()
        facts = [str(found.st_size), str(found.st_mtime_ns)]
    return hashlib.sha256(os.fsencode("\n".join(facts))).hexdigest()[:16]


def create_file(location: Location) -> BinaryIO:
    """Open a new file for writing, in a folder that need not exist yet."""
    check_name(location)
    system, path = _filesystem(location)
    if not is_url(location):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    return cast(BinaryIO, system.open(path, "wb"))


def check_name(location: Location) -> None:
    """Refuse to write at a URL that fsspec would cut short, and so take for another."""
    for mark in ("::", "?versionId="):
        if mark in absolute(location).partition("://")[2]:
            raise InputError(
                f"Cannot write {location}: {mark} has a meaning of its own in a URL. "
                "Choose a name without it."
            )


def list_files(url: str) -> list[str]:
    """Return the paths, within a folder at a URL, of all the files below it."""
    system, path = _filesystem(url)
    prefix = path.rstrip("/") + "/"
    return sorted(x.removeprefix(prefix) for x in system.find(path) if x.startswith(prefix))


def for_each(action: Callable[[str], object], names: Iterable[str]) -> None:
    """Send a request for each name, several at a time."""
    with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
        list(pool.map(action, names))


def upload(file: Path, url: str) -> None:
    """Put a local file at a URL, where it appears whole or not at all."""
    system, path = _filesystem(url)
    if "memory" in system.protocol:
        system.pipe_file(path, file.read_bytes())
    elif not _can_rename(system):
        system.put_file(str(file), path)
    else:
        folder = path.rpartition("/")[0]
        draft = f"{folder}/{swaps.PREFIX}{uuid.uuid4().hex}.partial"
        system.makedirs(folder, exist_ok=True)
        system.put_file(str(file), draft)
        system.mv(draft, path)


def copy_file(source: str, target: str) -> None:
    """Copy between two URLs of one file system. The copy appears whole or not at all."""
    system, path = _filesystem(source)
    if not _can_rename(system):
        system.cp_file(path, _filesystem(target)[1])
        return
    with tempfile.TemporaryDirectory(prefix="bigmlcd-") as folder:
        system.get_file(path, str(copy := Path(folder, "copy")))
        upload(copy, target)


def _can_rename(system: Any) -> bool:
    """Tell a server of files, such as SFTP, from an object store, whose writes are atomic."""
    from fsspec import AbstractFileSystem

    return not system.async_impl and type(system).mv is not AbstractFileSystem.mv


def move_folder(source: str, target: str) -> None:
    """Move a folder to a place where there is nothing yet."""
    if not is_url(source):
        Path(source).rename(target)
        return
    for_each(lambda name: copy_file(f"{source}/{name}", f"{target}/{name}"), list_files(source))
    remove(source)


def remove(location: Location) -> None:
    """Remove a file, or a folder with all that is in it, if it is there."""
    if not is_url(location := absolute(location)):
        swaps.remove(Path(location))
        return
    check_name(location)
    system, path = _filesystem(location)
    found = system.find(path, withdirs=True, detail=True)
    # An object store marks an empty folder with a file whose name ends in a slash.
    folders = {x for x, info in found.items() if info.get("type") == "directory" and x[-1] != "/"}
    for_each(partial(_remove_file, system), found.keys() - folders)
    if not system.async_impl:  # Elsewhere a folder goes with its last file.
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                system.rmdir(folder)


def remove_file(url: str) -> None:
    _remove_file(*_filesystem(url))


def _remove_file(system: Any, path: str) -> None:
    with suppress(FileNotFoundError):
        system.rm_file(path)


def tidy(location: Location) -> None:
    """Remove what nobody needs any more. The work is done by now, so a failure is only told."""
    try:
        remove(location)
    except Exception as error:  # Each file system has errors of its own.
        log.warning("Could not remove %s (%s). It is no longer needed.", location, error)


def remove_if_empty(folder: Location) -> None:
    system, path = _filesystem(folder)
    with suppress(OSError):
        if not is_url(absolute(folder)):
            Path(path).rmdir()
        elif not system.async_impl:
            system.rmdir(path)
