"""Globs, folders, and what a file's path says about its layer."""

import glob
import os
import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from bigmlcd.engine import files
from bigmlcd.errors import InputError

_PACKED = r"(\.(gz|bz2|zst|zstd|xz))?$"
_TABLE_FILE = re.compile(
    rf"\.(csv|tsv|tab|txt|dat|edges|edgelist|parquet|pq|arrow|feather|ipc|xlsx|net|mpx|mat){_PACKED}",
    re.IGNORECASE,
)
# A folder that has files of the first kind often has these beside them, as copies for other tools.
_GRAPH_FILE = re.compile(
    rf"(^out\.\w.*|\.(graphml|gexf|gml|mtx|paj|sif|adjlist|jsonl|ndjson|np[yz]|h5ad|h5mu)){_PACKED}",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e", re.IGNORECASE)
# As Spark, Dask, Arrow and DuckDB name the parts of one table.
_PART = re.compile(r"(part|data|chunk)[-._]?\d+([-._].*)?|[0-9a-f]{32}-\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Member(os.PathLike[str]):
    """A file from an archive. As text it is `archive/name`; as a path, its unpacked copy."""

    name: str
    copy: str
    #: All the files of its archive.
    members: list["Member"] = field(repr=False)
    #: The folder of copies, which lasts as long as this does.
    owner: object = field(repr=False)

    def __fspath__(self) -> str:
        return self.copy

    def __str__(self) -> str:
        return self.name

    def find(self, parts: list[str]) -> "Member | None":
        """Find the file of the archive whose name ends most like a path, given in parts."""
        endings = ("/" + "/".join(parts[i:]) for i in range(len(parts)))
        near = sorted(self.members, key=lambda other: folder_of(other) != folder_of(self))
        return next((m for ending in endings for m in near if m.name.endswith(ending)), None)


def expand(location: files.Location) -> list[str]:
    """Return the files that a path, a glob or a folder stands for."""
    path = os.fspath(location)
    if files.is_folder(path):
        if not (found := _walk(path)):
            raise InputError(f"{path} is a folder with no store and no table in it. Name a file.")
        return found
    if not glob.has_magic(path) or files.exists(path):
        return [path]
    if files.is_url(path):
        import fsspec

        system, pattern = fsspec.core.url_to_fs(path)
        matches = [system.unstrip_protocol(match) for match in system.glob(pattern)]
    else:
        matches = glob.glob(path, recursive=True)  # noqa: PTH207
    if not matches:
        raise InputError(f"No file matches {path}. Check the pattern.")
    found = [file for m in matches for file in (_walk(m) if files.is_folder(m) else [m])]
    return sorted(set(found), key=natural)


def _walk(folder: str) -> list[str]:
    names, found = sorted(files.list_names(folder), key=natural), []
    chosen = {*data_files(names)}
    for name in names:
        path = posixpath.join(folder, name)
        if ("=" in name or name in chosen) and files.is_folder(path):
            found += _walk(path)
        elif name in chosen:
            found.append(path)
    return found


def data_files(names: list[str], prefer_graphs: bool = False) -> list[str]:
    """Pick the files that hold a network. With `prefer_graphs`, a .txt beside one is about it."""
    names = [name for name in names if not _NOT_DATA.match(posixpath.basename(name))]
    tables, graphs = (
        [name for name in names if kind.search(posixpath.basename(name))]
        for kind in (_TABLE_FILE, _GRAPH_FILE)
    )
    if prefer_graphs and (
        others := [name for name in tables if name.lower().endswith(".net")] + graphs
    ):
        return others if all(x in others or x.lower().endswith(".txt") for x in tables) else tables
    return tables or graphs


def natural(path: str) -> list[str | int]:
    """Sort 2 before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))]


def file_name(path: files.Location) -> str:
    """Return the last part of a path from any system, without a suffix such as .gz."""
    return re.sub(_PACKED, "", re.split(r"[/\\]", str(path))[-1], flags=re.IGNORECASE)


def beside(path: files.Location, name: str) -> str:
    return posixpath.join(folder_of(path), name)


def folder_of(path: files.Location) -> str:
    return posixpath.dirname(str(path).replace(os.sep, "/"))


def siblings(path: files.Location) -> Sequence[files.Location]:
    """Return the paths in a file's folder, if it can be listed."""
    if isinstance(path, Member):
        return [other for other in path.members if folder_of(other) == folder_of(path)]
    try:
        return [beside(path, name) for name in files.list_names(folder_of(path) or ".")]
    except OSError:
        return []


def hive_values(path: files.Location) -> dict[str, str]:
    """Read folders such as `layer=a`."""
    pairs = (part.partition("=") for part in Path(str(path)).parts[:-1])
    return {key: unquote(value) for key, equals, value in pairs if equals}


def layers_by_name(paths: list[str]) -> list[str] | None:
    """Name a layer after each file, or its folder. None if the files are parts of one table."""
    stems = [_stem(file_name(path)) for path in paths]
    folders = [file_name(folder_of(files.absolute(path))) for path in paths]
    if all(map(_PART.fullmatch, stems)):
        return folders if len(set(folders)) > 1 else None
    for names in (stems, folders):
        if len(set(names)) == len(names):
            return names
    return paths


def _stem(name: str) -> str:
    """KONECT names its files out.NAME."""
    is_konect = name.startswith("out.") and not _TABLE_FILE.search(name)
    return name.removeprefix("out.") if is_konect else Path(name).stem
