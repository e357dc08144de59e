"""Delimited text as a table, in pieces that tasks split."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables.table import Table, TablePiece, count_of
from bigmlcd.formats.text.cells import Dialect, TextCells
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.layout import DELIMITERS, IsHeader, find_layout
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.kernels.arrays import Array
from bigmlcd.progress import log

_SAYS_DIRECTED = rb"(?im)^[#%]+ *directed (graph|network)"


@dataclass(frozen=True)
class DelimitedPiece:
    span: Span
    dialect: Dialect
    n_columns: int
    #: The decimal mark, if the user gave it.
    decimal: str | None = None
    #: How many columns at the end a row may leave out.
    n_optional: int = 0
    header: Sequence[str] | None = None
    #: In a workbook: the spellings of cells that are numbers, whatever the decimal mark of text.
    fractions: pa.Array | None = None

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return self.read_counting(columns)[0]

    def read_counting(self, columns: Sequence[int]) -> tuple[list[pa.Array], Counter[str]]:
        cells, n_required = self.cells(), self.n_columns - self.n_optional
        too_short = cells.widths < min(max(columns, default=0) + 1, n_required)
        if (bad := too_short | (cells.filled > self.n_columns)).any():
            row = int(bad.argmax())
            mend = "Complete the row" if too_short[row] else "Quote what holds the delimiter"
            expected = f"{n_required} to " * bool(self.n_optional) + str(self.n_columns)
            raise InputError(
                f"{self.span.where(cells.lines[row])}: expected {expected} fields, found "
                f"{cells.widths[row]}. {mend}, or remove the row."
            )
        n_short = int((cells.widths < n_required).sum())
        counts = cells.skipped + Counter({"short rows read": n_short})
        return [cells.column(i) for i in columns], counts

    def locate(self, row: int) -> str:
        lines = self.cells().lines
        return self.span.where(lines[row] if row < len(lines) else 0)

    def cells(self) -> TextCells:
        cells = self.span.cells(self.dialect)
        if "# " in self.dialect.comments:
            marked = np.isin(cells.initials(), [ord("#"), ord("%")])
            cells = cells.without(
                marked & (cells.widths != self.n_columns), "comment lines skipped"
            )
            if n_marked := int(marked.sum()) - (len(marked) - len(cells)):
                cells.skipped["rows starting with # or % read as data"] = n_marked
        # A header of numbers, such as pandas's 0,1, is spelled as a row may be.
        if self.header and len(self.header) > 1 and not all(map(str.isdecimal, self.header)):
            cells = cells.without(cells.rows_like(self.header), "repeated headers skipped")
        return cells


class Located(NamedTuple):
    """Stands for a piece whose cells have been split already, to say where each is."""

    span: Span
    lines: Array
    decimal: str | None = None

    def locate(self, row: int) -> str:
        return self.span.where(self.lines[row] if row < len(self.lines) else 0)


def read_counting(piece: TablePiece, columns: Sequence[int]) -> tuple[list[pa.Array], Counter[str]]:
    """Read any piece, and count the lines that were passed over."""
    if isinstance(piece, DelimitedPiece):
        return piece.read_counting(columns)
    return piece.read(columns), Counter()


def read_aloud(name: str, piece: TablePiece, columns: Sequence[int]) -> list[pa.Array]:
    """Read a piece, and tell the user of the lines that were passed over."""
    cells, skipped = read_counting(piece, columns)
    if skipped:
        log.info("%s: %s.", name, "; ".join(count_of(n, what) for what, n in skipped.items()))
    return cells


def open_delimited(text: Text, piece_rows: int, is_header: IsHeader, options: TextOptions) -> Table:
    layout = find_layout(whole(text), is_header, options.delimiter, options.header)
    dialect, header, width, body, sample = layout
    spans = list(body.cut(piece_rows, dialect))
    return Table(
        name=text.name,
        format=text.describe(DELIMITERS.get(dialect.delimiter, "delimited text")),
        columns=header or [str(i + 1) for i in range(width)],
        pieces=[DelimitedPiece(s, dialect, width, options.decimal, 0, header) for s in spans],
        n_rows=sum(span.n_lines for span in spans),
        untyped=True,
        has_header=header is not None,
        n_lines_above=body.first_line - 1 - (header is not None),
        says_directed=bool(re.search(_SAYS_DIRECTED, text.read(0, min(body.start, 2**12)))),
        sample=sample,
    )
