"""Zip and tar archives. Members are unpacked to numbered files: their names never become paths."""

import fnmatch
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from lzma import LZMAError
from typing import IO, Any

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.limits import Gauge, scratch_folder
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.paths import Member
from bigmlcd.formats.text.unpacking import BLOCK_BYTES, count_lines, unpacked
from bigmlcd.progress import log
from bigmlcd.store.format.layers import MAX_LAYERS, list_some

_ABOUT_NODES = re.compile(
    r"(?i)(^|[_.-])(nodes?(list|names?)?|vertices|gprops|labels|features|attributes|meta(data)?"
    r"|coord|target|truth)\.\w+$"
)
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, LZMAError, EOFError, UnicodeError)


def unpack(path: files.Location, kind: str, options: TextOptions) -> list[Member]:
    """Return the regular files of an archive. Links and devices are left out."""
    folder = files.TemporaryFolder(scratch_folder(options))
    gauge, members = Gauge(path, options), list[Member]()
    try:
        for name, content, total in (_zipped if kind == "zip" else _tarred)(path, options):
            gauge.check(total)
            if len(members) == MAX_LAYERS:
                raise InputError(f"{path} holds more than {MAX_LAYERS:,} files. Unpack it.")
            copy = folder.path / str(len(members))
            shown = f"{path}/{name.replace(chr(92), '/').removeprefix('./')}"
            members.append(Member(shown, str(copy), members, folder))
            with copy.open("wb") as file:
                while block := content.read(BLOCK_BYTES):
                    gauge.add(len(block), count_lines(block), (gauge.n_bytes + len(block)) / total)
                    file.write(block)
    except (*_DAMAGE, RuntimeError) as error:  # The last is for a password or an unknown method.
        raise InputError(
            f"{path} cannot be read as an archive or a workbook ({error}). Copy it again, or "
            "unpack it."
        ) from error
    return members


def choose(path: files.Location, members: list[Member], pattern: str | None) -> list[Member]:
    """Return the members that hold a network: those that match `pattern`, or else by suffix."""
    names = {str(member).removeprefix(f"{path}/"): member for member in members}
    names = {name: m for name, m in names.items() if not name.startswith("__MACOSX/")}
    if pattern is not None:
        chosen = [
            name
            for name in names
            if name == pattern or any(fnmatch.fnmatch(name, p) for p in (pattern, f"*/{pattern}"))
        ]
    else:
        chosen = [*names] if len(names) == 1 else paths.data_files([*names], prefer_graphs=True)
    if not chosen:
        has = f"It holds {list_some([*names])}" if names else "It is empty"
        raise InputError(f"{path}: no member to read was found. {has}. Name one with --member.")
    return [names[name] for name in sorted(chosen, key=paths.natural)]


def without_descriptions(path: files.Location, members: list[Member]) -> list[Member]:
    """Leave out the files that describe nodes, such as nodes.csv beside edges.csv."""
    kept = [member for member in members if not _ABOUT_NODES.search(paths.file_name(member))]
    if kept and (others := [paths.file_name(x) for x in members if x not in kept]):
        log.warning("%s: %s went unused. --member chooses the files.", path, list_some(others))
    return kept or members


def _zipped(path: files.Location, options: TextOptions) -> Iterator[tuple[str, IO[bytes], int]]:
    """Yield each file's name and content, and the size of all as far as it is known."""
    with files.open_file(path) as file, zipfile.ZipFile(file) as archive:
        total = sum(info.file_size for info in archive.filelist)
        for info in archive.filelist:
            if info.header_offset < 0:
                raise zipfile.BadZipFile("its index does not match its content")
            if not info.is_dir() and info.external_attr >> 28 in (0, 0o10):
                with archive.open(info) as content:
                    yield info.filename, content, total


def _tarred(path: files.Location, options: TextOptions) -> Iterator[tuple[str, IO[bytes], int]]:
    total = 0
    with (
        closing(unpacked(path, options)) as blocks,
        tarfile.open(fileobj=_Joined(blocks), mode="r|", bufsize=BLOCK_BYTES) as archive,
    ):
        for info in archive:
            if info.isreg() and (content := archive.extractfile(info)) is not None:
                yield info.name, content, (total := total + info.size)


class _Joined(io.RawIOBase):
    """Blocks as a stream for `tarfile`, which takes whatever a read gives."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks

    def read(self, size: int = -1) -> Any:
        return next(self._blocks, b"")
