"""Tables that are adjacency matrices, with the names of nodes above and beside them or without."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.networks.entries import Entries, Matrix, Names
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.guessing import is_number
from bigmlcd.formats.tables.table import Table, TablePiece, check_names, read_weights
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.arrow import TEXT, from_strings, places_or_missing, text_scalar
from bigmlcd.store.format.layers import as_text, fold

# A square of bare numbers with fewer columns than this is more likely a few edges.
_SMALLEST_BARE_SQUARE = 5
# The last column of a Parquet or Arrow file from pandas.
_PANDAS_INDEX = "__index_level_0__"
_BOOLEANS = {"1": ("TRUE", "True", "true"), "0": ("FALSE", "False", "false")}


def find_matrix(table: Table, options: ReadOptions) -> Matrix | None:
    """Return the table as a matrix, if it is one and not a list of edges. Its layer is unnamed."""
    is_asked = options.format == "adjacency"
    if table.columns[-1:] == [_PANDAS_INDEX]:
        pieces = [_IndexFirst(piece, len(table.columns)) for piece in table.pieces]
        table = replace(table, columns=["", *table.columns[:-1]], pieces=pieces)
    if not is_asked and (options.columns or options.period or not _may_be_matrix(table)):
        return None
    width, first = len(table.columns), _first_rows(table)
    has_words = bool(first) and not _is_cell(first[0][0])
    has_names = has_words or (table.has_header and not table.columns[0])
    titles = table.columns[1:] if has_names else table.columns
    is_rectangle = has_names and table.has_header and (options.bipartite or is_asked)
    is_rectangle |= has_words and not table.columns[0] and len(titles) > 3
    if not (is_asked or is_rectangle or table.n_rows <= 2 * width + 20):
        return None
    labels = [check_names(piece, piece.read([0])[0], "name") for piece in table.pieces]
    if not (n_rows := sum(map(len, labels))):
        return None
    starts = np.cumsum([0, *map(len, labels)], dtype=np.int32)
    places = [np.arange(n_rows, dtype=np.int32)[a:b] for a, b in pairwise(starts)]
    rows: Names = pa.concat_arrays([each.cast(TEXT) for each in labels])
    names: Names = from_strings(titles)
    if table.has_header and {*as_text(rows)} == {*table.columns[1:]} and n_rows == width - 1:
        has_names, rows = True, from_strings(table.columns[1:])
        names, places = rows, [places_or_missing(pc.index_in(x.cast(TEXT), rows)) for x in labels]
    elif has_names and not table.has_header and n_rows == width - 1 and (is_asked or n_rows > 3):
        names = rows
    elif not has_names and n_rows == width and (is_asked or width >= _SMALLEST_BARE_SQUARE):
        rows = names = names if table.has_header else range(1, width + 1)
    elif is_asked and not has_names and options.bipartite:
        rows, names = range(1, n_rows + 1), names if table.has_header else range(1, width + 1)
    elif not is_rectangle:
        if is_asked or (has_words and {*as_text(rows)} & {*titles}):
            raise _mismatch(table, n_rows, len(titles))
        return None
    elif not options.bipartite and {*map(fold, as_text(rows))} & {*map(fold, titles)}:
        raise _mismatch(table, n_rows, len(titles))
    for each in (rows, names):
        if not isinstance(each, range) and len(pc.unique(each)) < len(each):
            raise InputError(f"{table.name} has two rows or columns of one name. Rename one.")
    parts = [
        partial(_read, piece, own, range(has_names, width))
        for piece, own in zip(table.pieces, places, strict=True)
    ]
    return Matrix("", table.name, rows, names, parts, has_two_sides=rows is not names)


def _mismatch(table: Table, n_rows: int, n_columns: int) -> InputError:
    return InputError(
        f"{table.name} seems to be an adjacency matrix, but its {n_rows:,} rows and {n_columns:,} "
        "columns are not the same nodes. Name them alike, or give --bipartite."
    )


def _may_be_matrix(table: Table) -> bool:
    """Beyond the first column it has numbers only, and its header names no source and target."""
    if len(table.columns) < 3 or not table.pieces:
        return False
    labels = {row[0] for row in table.sample if not is_number(row[0])}
    if table.has_header and len(labels) > 2 and labels <= {*table.columns[1:]}:
        return True  # Whatever its cells hold, so that an error names the one at fault.
    if columns.names_ends(table):  # Nodes may be called i and j, or Gene1 and Gene2.
        is_small = table.n_rows <= len(table.columns) + 1
        if not is_small or not {row[0] for row in _first_rows(table)} <= {*table.columns[1:]}:
            return False
    return all(_is_cell(cell) for row in _first_rows(table) for cell in row[1:])


def _first_rows(table: Table) -> Sequence[Sequence[str]]:
    if table.sample or not table.pieces:
        return table.sample[:8]
    cells = (column[:8].to_pylist() for column in table.pieces[0].read(range(len(table.columns))))
    return [["" if x is None else str(x) for x in row] for row in zip(*cells, strict=True)]


def _is_cell(text: str) -> bool:
    is_grouped = re.fullmatch(r"-?\d{1,3}([,.'\s]\d{3})+([.,]\d+)?", text) is not None
    return (
        is_grouped or is_number(text) or text.lower() in ("", "true", "false", "na", "nan", "inf")
    )


@dataclass(frozen=True)
class _IndexFirst:
    """A piece whose last column comes first."""

    piece: TablePiece
    width: int

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return self.piece.read([(i - 1) % self.width for i in columns])

    def locate(self, row: int) -> str:
        return self.piece.locate(row)


@dataclass(frozen=True)
class _Stacked:
    """The columns of a piece, one below the other."""

    piece: TablePiece
    n_rows: int

    def __getattr__(self, name: str) -> object:
        return getattr(self.piece, name)

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        cells = self.piece.read(columns)
        is_text = any(column.type in (pa.string(), TEXT) for column in cells)
        if not is_text:
            numbers = pa.concat_arrays([column.cast(pa.float64(), safe=False) for column in cells])
            return [pc.fill_null(numbers, 0.0)]
        texts = pa.concat_arrays([column.cast(TEXT) for column in cells])
        for digit, words in _BOOLEANS.items():
            texts = pc.if_else(pc.is_in(texts, from_strings(words)), text_scalar(digit), texts)
        return [pc.coalesce(texts, text_scalar("0"))]

    def locate(self, row: int) -> str:
        return self.piece.locate(row % max(self.n_rows, 1))


def _read(piece: TablePiece, rows: Ints, places: range) -> Entries:
    """An empty cell is no edge."""
    stacked = _Stacked(piece, len(rows))
    values = read_weights(stacked, stacked.read(places)[0], signed=True)
    at = np.flatnonzero(values)
    return Entries(rows[at % max(len(rows), 1)], at // max(len(rows), 1), values[at])
