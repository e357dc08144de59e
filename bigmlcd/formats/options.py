"""The options for reading an input, and for exporting."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option, option_of
from bigmlcd.options.kinds import Kind

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_PERIODS = ("minute", "hour", "day", "week", "month", "quarter", "year")
_YES_OR_NO = kinds.choice("yes", "no")


def _check_columns(given: Any, flag: str) -> Mapping[str, str]:
    if not given:
        return {}
    if not isinstance(given, str | Mapping):
        raise InputError(f"{flag} takes NAME=VALUE pairs with commas between, not {given!r}.")
    return kinds.parse_pairs(given, flag) if isinstance(given, str) else dict(given)


def _check_encoding(given: Any, flag: str) -> str:
    try:
        "".encode(given)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{flag} takes a name such as cp1252 or utf-8, not {given!r}.") from None
    return codecs.lookup(given).name.removesuffix("-sig")


def _check_delimiter(given: Any, flag: str) -> str:
    mark = _DELIMITERS.get(str(given), str(given))
    if len(mark) != 1 or mark == '"' or not (mark == "\t" or " " <= mark <= "~"):
        raise InputError(f"{flag} is one character, or tab or space; not {given!r}.")
    return mark


def _check_decimal(given: Any, flag: str) -> str:
    if str(given) not in _DECIMALS:
        raise InputError(f"{flag} is point or comma, not {given!r}.")
    return _DECIMALS[given]


def _check_header(given: Any, flag: str) -> str:
    word = "yes" if given is True else "no" if given is False else given
    return str(_YES_OR_NO.check(word, flag))


def _check_period(given: Any, flag: str) -> str | float:
    if isinstance(given, str) and given in _PERIODS:
        return given
    length = kinds.parse_number(given, flag) if isinstance(given, str) else given
    span = f"{', '.join(_PERIODS)} or a number above 0"
    length = kinds.number(span, lambda x: 0 < x < 2**62).check(length, flag)
    return int(length) if length.is_integer() else float(length)


def _check_counts(given: Any, flag: str) -> tuple[int, ...]:
    items = given if isinstance(given, list | tuple) else str(given).split(",")
    if not all(str(item).strip().isdecimal() and int(item) > 0 for item in items):
        raise InputError(f"{flag} takes counts, as in 10 or 40,10; not {given!r}.")
    return tuple(map(int, items))


@dataclass(frozen=True)
class TextOptions:
    """What is None is told from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    #: "." or ",".
    decimal: str | None = None
    #: Where a large file is unpacked or decoded.
    scratch: Path | None = None
    #: Whether the first row is a header.
    header: bool | None = None
    #: The user's bound on memory.
    memory: int | None = None
    #: The encoding of a file that turns out not to be UTF-8.
    other_encoding: str | None = None


@dataclass(frozen=True)
class ReadOptions(Options):
    """How to read an input that is not yet a network."""

    title = "Reading"

    format: str | None = option(
        None, kinds.NAME, "The input's format, when its content does not show it."
    )
    columns: Mapping[str, str] = option(
        {},
        Kind("ROLE=NAME,...", _check_columns),
        "As in layer=A,source=B,target=C,weight=D; names or positions.",
    )
    header: str | None = option(
        None,
        Kind("yes|no", _check_header, words=("yes", "no")),
        "Whether a table's first row names its columns, when the file does not show it.",
    )
    nodes: object = option(None, kinds.path(), "A table of nodes, for those without an edge.")
    directed: bool = option(False, kinds.SWITCH, "Read each edge as from source to target.")
    undirected: bool = option(
        False, kinds.SWITCH, "Drop the input's own direction, as of a triangular matrix."
    )
    signed: bool = option(False, kinds.SWITCH, "Allow negative weights.")
    bipartite: bool = option(
        False, kinds.SWITCH, "Sources and targets are two kinds of node, even where names match."
    )
    duplicates: str | None = option(
        None,
        kinds.choice("sum", "max"),
        "How repeated edges merge.",
        by_default="sum; max for .mpx",
    )
    layer_order: tuple[str, ...] | None = option(None, kinds.LAYER_NAMES, "Every layer, in order.")
    layers: tuple[str, ...] | None = option(None, kinds.LAYER_NAMES, "Keep only these layers.")
    period: str | float | None = option(
        None,
        Kind("PERIOD", _check_period, kinds.parse_number),
        f"Cut a column of times into layers: by {', '.join(_PERIODS)} or a number.",
    )
    date_order: str | None = option(
        None, kinds.choice("dmy", "mdy"), "Whether 01/02/2024 has the day or the month first."
    )
    encoding: str | None = option(
        None,
        Kind("NAME", _check_encoding),
        "The text's encoding, such as cp1250, when it is not UTF-8.",
    )
    delimiter: str | None = option(
        None,
        Kind("CHAR|tab|space", _check_delimiter),
        "What separates fields, when the file does not show it.",
    )
    decimal: str | None = option(
        None, Kind("point|comma", _check_decimal), "The decimal mark, for weights such as 1,234."
    )
    sheet: str | None = option(
        None, kinds.NAME, "For a workbook: the sheet to read.", by_default="all that hold edges"
    )
    variable: str | None = option(
        None, kinds.NAME, "What holds the layers: a MATLAB variable, an .npz array or obsp keys."
    )
    member: str | None = option(
        None, Kind("PATTERN"), "For an archive: the files to read.", by_default="by their suffixes"
    )
    shard_size: int | None = option(
        None, kinds.whole(1, 2**30, "ARCS"), "The size of a shard, and so of a task."
    )
    neighbours: tuple[int, ...] | None = option(
        None,
        Kind("K[,K...]", _check_counts),
        "For an image or features: nearest neighbours in each layer.",
    )
    image_graph: str | None = option(
        None,
        kinds.choice("perceptual", "rgb", "paper"),
        "For an image: which pixels are joined.",
        by_default="perceptual",
    )
    metric: str | None = option(
        None, Kind("pearson|euclidean"), "For --format features: what near means."
    )
    max_authors: int | None = option(
        None,
        kinds.whole(0),
        "For --format authorship: leave out papers with more authors.",
    )

    #: Name a layer after its file even if there is just one file, as when appending.
    by_file: bool = False
    #: Where a large file is unpacked or decoded.
    scratch: Path | None = None
    memory: int | None = None
    #: Whether the call has a partition or coupling file, which the encoding may be meant for.
    has_side_files: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directed and self.undirected:
            raise InputError("Give --directed or --undirected, not both.")
        if self.bipartite and self.undirected:
            raise InputError("--bipartite directs edges to the second side. Omit --undirected.")

    @property
    def text(self) -> TextOptions:
        header = None if self.header is None else self.header == "yes"
        return TextOptions(
            self.encoding, self.delimiter, self.decimal, self.scratch, header, self.memory
        )


@dataclass(frozen=True)
class PartitionOptions(Options):
    """How to read partitions, in a call that reads no network."""

    title = "Reading"

    encoding: str | None = option_of(ReadOptions, "encoding")


class ReadKeywords(TypedDict, total=False):
    format: str | None
    columns: Mapping[str, str] | str | None
    header: bool | str | None
    nodes: Any
    directed: bool
    undirected: bool
    signed: bool
    bipartite: bool
    duplicates: str | None
    layer_order: Sequence[Any] | str | None
    layers: Sequence[Any] | str | None
    period: str | float | None
    date_order: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    sheet: str | None
    variable: str | None
    member: str | None
    shard_size: int | None
    neighbours: int | Sequence[int] | str | None
    image_graph: str | None
    metric: str | None
    max_authors: int | None


@dataclass(frozen=True)
class ExportOptions(Options):
    title = "Output"

    network: Any = option(
        None,
        kinds.path("INPUT"),
        "The result's network: edges for .graphml, IDs for .clu and .tree, the .h5ad to copy.",
    )
    table: str | None = option(
        None, kinds.NAME, "Of a network, edges or nodes; of a result, any of its tables."
    )
    exact: bool = option(
        False, kinds.SWITCH, "In .csv and .tsv, put no apostrophe before names such as =1+1."
    )
    obs: str | None = option(
        None, kinds.NAME, "For single-cell data: the column to write.", by_default="community"
    )


class ExportKeywords(TypedDict, total=False):
    network: Any
    table: str | None
    exact: bool
    obs: str | None
