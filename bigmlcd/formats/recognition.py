"""Tell a file's format from its content and its name."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bigmlcd.engine.files import Location
from bigmlcd.formats import paths, signatures
from bigmlcd.formats.networks import comune, konect, mpx
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.text.decoding import peek

_FLAGS = re.IGNORECASE | re.MULTILINE
_STARRED = (
    r"^[ \t]*\*(vertices|multilayer|multiplex|intra|inter|edges|links|arcs|states|edgeslist"
    r"|arcslist|matrix)\b[ \t\d]*(:[ \t]*\d.*)?$"
)
_GML = r"((creator|version|comment)\s.*\s+)*graph\s*\["
_SUFFIXES = {"net": "pajek", "paj": "pajek"} | {x: x for x in ("mat", "mtx", "sif", "adjlist")}


def recognise(path: Location, options: TextOptions) -> str | None:
    """Return the name that --format has for it; None for delimited text."""
    if binary := signatures.binary_format(path):
        return binary
    head, name = peek(path, options), paths.file_name(path).lower()
    lines = signatures.first_lines(head)
    if found := _declared_format(head, lines) or signatures.record_format(lines):
        return found
    # A lone "#edges" may be a comment above a table.
    titles = re.findall(rf"^[ \t]*#({mpx.TITLES})[ \t,]*$", head, _FLAGS)
    if name.endswith(".mpx") or len(titles) > 1 or (titles and titles[0].isupper()):
        return "mpx"
    if lines and _is_config(path, lines[0]):
        return "muxviz"
    if name.endswith(".edges") and lines and re.fullmatch(r"[\d\s.,;eE+-]+", lines[0]):
        width = len(re.findall(r"[^\s;]+" if re.search(r"[\s;]", lines[0]) else "[^,]+", lines[0]))
        is_named = name.endswith("multiplex.edges")
        if (is_named and width > 2) or (width == 4 and comune.label_files(path)):
            return "comune"
    _refuse_blocks(path, name, head, lines)
    if by_suffix := _SUFFIXES.get(name.rpartition(".")[2]):
        return by_suffix
    if options.delimiter is None and options.header is None:
        signatures.refuse_foreign_text(path, lines)
    return None


def _refuse_blocks(path: Location, name: str, head: str, lines: list[str]) -> None:
    """Formats with a node on one line and its neighbours below would pass for edge lists."""
    if name.endswith(".lgl") and head.startswith("#"):
        raise signatures.foreign(path, "in LGL format", "Save it as NCOL or GraphML.")
    if any(re.fullmatch(r"\S+ \d+\n\S+ \{.*\}", f"{a}\n{b}") for a, b in pairwise(lines[:50])):
        raise signatures.foreign(path, "a multiline adjacency list", "Save it as an edge list.")


def _declared_format(head: str, lines: list[str]) -> str | None:
    if head.lstrip().startswith("<") and (root := re.search(r"<(?:\w+:)?(graphml|gexf)\b", head)):
        return root[1]
    if re.match(r"\s*%+\s*matrixmarket\b", head, _FLAGS):
        return "mtx"
    if re.match(konect.FIRST_LINE, head):
        return "konect"
    if re.match(_GML, "\n".join(lines[:9]), _FLAGS):
        return "gml"
    return "pajek" if "*" in head and re.search(_STARRED, head, _FLAGS) else None


def _is_config(path: Location, line: str) -> bool:
    """Its first field is the path of an edge file, where a table has a title or a name."""
    first, *rest = (field.strip(' \t"') for field in line.split(";"))
    if not 1 <= len(rest) <= 3 or len(first) > 1000:
        return False
    if re.search(r"\.edges(\.\w+)?$", first) or "config" in paths.file_name(path).lower():
        return "." in first
    return bool(re.search(r"\.(txt|csv|tsv|dat)$", first) and comune.find_file(path, first))


def main_file(folder_files: Sequence[Location], options: TextOptions) -> Location | None:
    """Pick the file that stands for a folder from muxViz or the CoMuNe lab."""
    for word, format in (("config", "muxviz"), (".edges", "comune")):
        named = [path for path in folder_files if word in paths.file_name(path).lower()]
        found = [path for path in named[:8] if recognise(path, options) == format]
        if len(found) == 1:
            return found[0]
    return None
