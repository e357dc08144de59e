"""What the first bytes of a file show it to be: a format that is read, or one to name."""

import json
import re
import zipfile

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import hdf5, paths
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables.records import NETWORKX_EDGE
from bigmlcd.formats.text.decoding import peek
from bigmlcd.formats.text.unpacking import find_packing, first_block

_BINARY = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"MATLAB 5.0 MAT": "mat",
    b"MATLAB 7.3 MAT": "mat",
    b"\x93NUMPY": "npy",
    b"MuData (format-version": "h5mu",
    hdf5.MAGIC: "h5ad",
}
_AS_CSV = "Save its edges as CSV or Parquet."
_AS_GRAPHML = "Save it as GraphML, or its edges as CSV."
_AS_NPZ = "Save it with scipy.sparse.save_npz."
# Each is a pattern, what it seems to be, and the mend.
_FOREIGN_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file, such as .xls", "Save it as .xlsx."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", "Pass the object in Python."),
    (rb"X\n\0\0\0|RD[XA][23]\n", "R data", _AS_CSV),
    (rb"SQLite format 3", "an SQLite database", _AS_CSV),
    (rb"(?s).{8}DUCK", "a DuckDB database", _AS_CSV),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "a 7z, RAR or LZ4 archive", "Unpack it."),
    (rb"ORC[\0-\x1f]|Obj\x01|FEA1", "an ORC, Avro or Feather 1 table", _AS_CSV),
    (rb"<stata_dta>|\$FL[23]@", "a Stata or SPSS table", _AS_CSV),
    (rb"\xe2\x9b\xbe gt", "a graph-tool file", _AS_GRAPHML),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", "an image", "Give --format image."),
)
# These are matched to the first lines that are not comments.
_FOREIGN_TEXT = (
    (r"version https://git-lfs", "a Git LFS pointer, and not the file", "Run git lfs pull."),
    (r"<(!doctype )?html", "a web page", "Download the file itself."),
    (r"<\?xml|<!doctype|<!--|<\w+ xmlns", "XML, but not GraphML or GEXF", _AS_GRAPHML),
    (r"@prefix |@base |<\w+:\S+> <\w+:\S+> .*\.$", "RDF", "Save it as head, relation, tail."),
    (r"(insert into|create table) ", "SQL", _AS_CSV),
    (r"igraph (\w+ )?[ud][n-][w-][b-] ", "igraph's printed summary", _AS_GRAPHML),
    (r"(<.*sparse.*\n.*\n\s*coords.*\n)?\(\d+, \d+\)\t", "a printed sparse matrix", _AS_NPZ),
    (r"(---\n)?[\w-]+:\n(- |[\w-]+:)", "YAML", _AS_CSV),
    (r"(/\*.*\*/\s*)?(strict )?(di)?graph\b[^\n,]*\s*\{", "Graphviz's DOT", _AS_GRAPHML),
    (r"dl\b[\s,]*(n|nr|nm|format)\b", "UCINET's DL", "Save it as Pajek's .net."),
    (r"nodedef>", "GUESS's GDF", _AS_GRAPHML),
    (r"\*node (data|properties)|\*tie data", "NetDraw's VNA", "Save it as Pajek's .net."),
    (r"\(tlp |leda\.graph|>>(graph|sparse)6<<", "Tulip's, LEDA's or nauty's format", _AS_GRAPHML),
    (r"(c\b.*\n)*p (edge|sp|col|max) \d+ \d+$", "in DIMACS format", _AS_CSV),
    (r"(\S+ ?(<?-+>|--) ?[^\s,;]+;?(\n|\Z)){2}", "edges drawn as arrows", _AS_CSV),
    (
        r"(\w+\()?[(\[{][^\n)\]}]*[,:].*([)\]}],?$|\Z)|[(\[]+ ?\w+ +\w+ ?[)\]]+$",
        "printed tuples, lists or dicts",
        "Save the edges as CSV, or pass them in Python. If these are names, give --format csv.",
    ),
)


def binary_format(location: files.Location) -> str | None:
    """Refuse a binary file of a known format that is not read."""
    start = first_block(location)[:512]
    if start[257:263] in (b"ustar\0", b"ustar "):
        return "tar"
    found = next((name for magic, name in _BINARY.items() if start.startswith(magic)), None)
    if found and (packing := find_packing(location)):
        raise InputError(f"{location} is a {found} file packed with {packing}. Unpack it.")
    for pattern, what, mend in _FOREIGN_BINARY:
        if re.match(pattern, start):
            raise foreign(location, what, mend)
    return _zipped_format(location) if found == "zip" else found


def _zipped_format(location: files.Location) -> str:
    try:
        with files.open_file(location) as file:
            names = zipfile.ZipFile(file).namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return "zip"
    if "[Content_Types].xml" in names:
        return "xlsx"
    if "content.xml" in names and "mimetype" in names:
        raise foreign(location, "an OpenDocument file", "Save it as .xlsx or CSV.")
    is_archive = paths.file_name(location).lower().endswith(".zip")
    is_arrays = names and all(name.endswith(".npy") for name in names)
    return "npz" if is_arrays and not is_archive else "zip"


def table_format(location: files.Location, options: TextOptions) -> str | None:
    """Return the format of a file that should hold a table. None is delimited text."""
    found = binary_format(location) or record_format(first_lines(peek(location, options)))
    if found not in (None, "parquet", "arrow", "xlsx", "jsonl", "networkx"):
        raise InputError(f"{location} seems to be a {found} file. Give a table, as CSV or Parquet.")
    return found


def first_lines(head: str) -> list[str]:
    """Return the lines that are not comments."""
    lines = map(str.strip, head.split("\n"))
    return [line for line in lines if line and not line.startswith(("#", "%", "//"))]


def record_format(lines: list[str]) -> str | None:
    """Tell JSON and NetworkX's edge lists from delimited text."""
    if not lines:
        return None
    if re.match(NETWORKX_EDGE, lines[0]) and not lines[0].startswith("{"):
        return "networkx"
    if not re.match(r'(\[\s*)?\{\s*"[^"]*"\s*:', "".join(lines[:3])):
        return None
    try:
        record = json.loads(lines[0])
    except (ValueError, RecursionError):
        return "json"
    if not isinstance(record, dict) or record.keys() & {"nodes", "links", "edges", "elements"}:
        return "json"
    is_nested = any(isinstance(value, list | dict) for value in record.values())
    return "json" if is_nested and len(lines) == 1 else "jsonl"


def refuse_foreign_text(location: files.Location, lines: list[str]) -> None:
    start = "\n".join(lines[:50])
    for pattern, what, mend in _FOREIGN_TEXT:
        if re.match(pattern, start, re.IGNORECASE | re.MULTILINE):
            raise foreign(location, what, mend)


def foreign(location: files.Location, what: str, mend: str) -> InputError:
    return InputError(f"{location} seems to be {what}: no format that bigmlcd reads. {mend}")
