"""Tell a file's format from its content and its name."""

import re

from bigmlcd.formats import paths
from bigmlcd.formats.networks import comune, mpx
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables.opening import binary_format
from bigmlcd.formats.text.decoding import peek

_FLAGS = re.IGNORECASE | re.MULTILINE
_INFOMAP = (
    r"^[ \t]*\*(vertices|multilayer|multiplex|intra|inter|edges|links|arcs|states)\b[ \t\d]*$"
)
_SUFFIXES = {"net": "infomap", "mat": "mat"}


def recognise(path: str, options: TextOptions) -> str | None:
    """Return the name that --format has for it; None for delimited text."""
    if binary := binary_format(path):
        return binary
    head, name = peek(path, options), paths.file_name(path).lower()
    if "*" in head and re.search(_INFOMAP, head, _FLAGS):
        return "infomap"
    # A lone "#edges" may be a comment above a table.
    titles = re.findall(rf"^[ \t]*#({mpx.TITLES})[ \t,]*$", head, _FLAGS)
    if name.endswith(".mpx") or len(titles) > 1 or (titles and titles[0].isupper()):
        return "mpx"
    lines = [line for line in map(str.strip, head.split("\n")) if line and line[0] not in "#%"]
    if lines and _is_config(path, lines[0]):
        return "muxviz"
    if name.endswith(".edges") and lines and re.fullmatch(r"[\d\s.,;eE+-]+", lines[0]):
        width = len(re.findall(r"[^\s;]+" if re.search(r"[\s;]", lines[0]) else "[^,]+", lines[0]))
        is_named = name.endswith("multiplex.edges")
        if (is_named and width > 2) or (width == 4 and comune.label_files(path)):
            return "comune"
    return _SUFFIXES.get(name.rpartition(".")[2])


def _is_config(path: str, line: str) -> bool:
    """Its first field is the path of an edge file, where a table has a title or a name."""
    first, *rest = (field.strip(' \t"') for field in line.split(";"))
    if not 1 <= len(rest) <= 3 or len(first) > 1000:
        return False
    if re.search(r"\.edges(\.\w+)?$", first) or "config" in paths.file_name(path).lower():
        return "." in first
    return bool(re.search(r"\.(txt|csv|tsv|dat)$", first) and comune.find_file(path, first))


def main_file(folder_files: list[str], options: TextOptions) -> str | None:
    """Pick the file that stands for a folder from muxViz or the CoMuNe lab."""
    for word, format in (("config", "muxviz"), (".edges", "comune")):
        named = [path for path in folder_files if word in paths.file_name(path).lower()]
        found = [path for path in named[:8] if recognise(path, options) == format]
        if len(found) == 1:
            return found[0]
    return None
