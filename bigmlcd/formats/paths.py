"""Globs, folders, and what a file's path says about its layer."""

import glob
import os
import posixpath
import re
from pathlib import Path
from urllib.parse import unquote

from bigmlcd.engine import files
from bigmlcd.errors import InputError

_PACKED = r"(\.(gz|bz2|zst|zstd))?$"
_DATA_FILE = re.compile(
    rf"\.(csv|tsv|tab|txt|dat|edges|edgelist|parquet|pq|arrow|feather|ipc|xlsx|net|mpx|mat){_PACKED}",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e", re.IGNORECASE)
# As Spark, Dask, Arrow and DuckDB name the parts of one table.
_PART = re.compile(r"(part|data|chunk)[-._]?\d+([-._].*)?|[0-9a-f]{32}-\d+", re.IGNORECASE)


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
    return sorted(set(found), key=_natural)


def _walk(folder: str) -> list[str]:
    found = []
    for name in sorted(files.list_names(folder), key=_natural):
        path = posixpath.join(folder, name)
        if "=" in name and files.is_folder(path):
            found += _walk(path)
        elif _DATA_FILE.search(name) and not _NOT_DATA.match(name):
            found += _walk(path) if files.is_folder(path) else [path]
    return found


def _natural(path: str) -> list[str | int]:
    """Sort 2 before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))]


def file_name(path: str) -> str:
    """Return the last part of a path from any system, without a suffix such as .gz."""
    return re.sub(_PACKED, "", re.split(r"[/\\]", path)[-1], flags=re.IGNORECASE)


def beside(path: str, name: str) -> str:
    return posixpath.join(folder_of(path), name)


def folder_of(path: str) -> str:
    return posixpath.dirname(path.replace(os.sep, "/"))


def siblings(path: str) -> list[str]:
    """Return the paths in a file's folder, if it can be listed."""
    try:
        return [beside(path, name) for name in files.list_names(folder_of(path) or ".")]
    except OSError:
        return []


def hive_values(path: str) -> dict[str, str]:
    """Read folders such as `layer=a`."""
    pairs = (part.partition("=") for part in Path(path).parts[:-1])
    return {key: unquote(value) for key, equals, value in pairs if equals}


def layers_by_name(paths: list[str]) -> list[str] | None:
    """Name a layer after each file, or its folder. None if the files are parts of one table."""
    stems = [Path(file_name(path)).stem for path in paths]
    folders = [file_name(folder_of(files.absolute(path))) for path in paths]
    if all(map(_PART.fullmatch, stems)):
        return folders if len(set(folders)) > 1 else None
    for names in (stems, folders):
        if len(set(names)) == len(names):
            return names
    return paths
