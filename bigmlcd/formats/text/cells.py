"""Lines of text as rows of trimmed cells. Every text format is split here."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.formats.text.tokenizer import Tokens, tokenize
from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs, offsets
from bigmlcd.store.arrow import TEXT, from_flags, from_numpy, text_scalar

#: As a delimiter: any run of spaces and tabs.
BLANKS = " "
# A mark with a word right after it may be a name, such as a hashtag.
_TABLE_COMMENTS = ("//", *(mark + after for mark in "#%" for after in f" \t\r\n{mark}"))


class Dialect(NamedTuple):
    delimiter: str
    #: The one or two characters with which a comment starts.
    comments: tuple[str, ...] = _TABLE_COMMENTS
    #: Whether a quoted name runs to the line's last quote, with nothing escaped, as in Infomap.
    raw_quotes: bool = False


@dataclass(frozen=True)
class TextCells:
    """The rows that are neither empty nor comments."""

    #: Every cell, then a null. Empty cells are null.
    text: pa.Array
    firsts: Ints
    widths: Ints
    #: The widths without empty cells at the end.
    filled: Ints
    #: Counted from 0.
    lines: Ints
    offsets: Ints
    skipped: Counter[str]
    #: The offset and line after the last row: before the end only if a quote is left open.
    stop: int
    stop_line: int

    def __len__(self) -> int:
        return len(self.firsts)

    def column(self, position: int | Array) -> pa.Array:
        """Return one cell of each row; null where the row is too short."""
        places = np.where(position < self.widths, self.firsts + position, len(self.text) - 1)
        return self.text.take(from_numpy(places))

    def row(self, row: int) -> list[str]:
        cells = self.text[self.firsts[row] :][: self.widths[row]]
        return [cell or "" for cell in cells.to_pylist()]

    def joined(self, start: int, stops: Array) -> pa.Array:
        """Join each row's cells from `start` to its stop: a name with unquoted spaces."""
        counts = (np.minimum(stops, self.widths) - start).clip(min=0)
        if (counts <= 1).all():
            return self.column(start)
        ends = offsets(counts)
        places = np.repeat(self.firsts + start - ends[:-1], counts) + np.arange(ends[-1])
        words = pa.LargeListArray.from_arrays(from_numpy(ends), self.text.take(from_numpy(places)))
        joined = pc.binary_join(words, text_scalar(" "))
        return pc.if_else(from_flags(counts > 1), joined, self.column(start))

    def initials(self) -> Array:
        """Return each row's first byte, or 0 if its first cell is empty."""
        ends, utf8 = self._buffers()
        starts = ends[self.firsts]
        return np.where(starts < ends[self.firsts + 1], utf8[starts], 0)

    def rows_like(self, wanted: Sequence[str]) -> Flags:
        ends, utf8 = self._buffers()
        rows = np.flatnonzero(self.widths >= len(wanted))
        for position, cell in enumerate(wanted):
            places = self.firsts[rows] + position
            rows = rows[ends[places + 1] - ends[places] == len(cell.encode())]
            for offset, byte in enumerate(cell.encode() if len(rows) else b""):
                rows = rows[utf8[ends[self.firsts[rows] + position] + offset] == byte]
        return np.bincount(rows, minlength=len(self)) > 0

    def without(self, unwanted: Flags, reason: str) -> "TextCells":
        if not unwanted.any():
            return self
        by_row = ("firsts", "widths", "filled", "lines", "offsets")
        kept = {name: getattr(self, name)[~unwanted] for name in by_row}
        return replace(self, **kept, skipped=self.skipped + Counter({reason: int(unwanted.sum())}))

    def _buffers(self) -> tuple[Longs, Array]:
        _, ends, utf8 = self.text.buffers()
        return np.frombuffer(ends, np.int64), np.frombuffer(utf8, np.uint8)


def split(data: bytes, dialect: Dialect) -> TextCells:
    size = len(data)
    data = data if data.endswith(b"\n") else data + b"\n"
    # Room for the worst case; the pages that stay untouched cost no memory.
    by_row = (np.empty(len(data) // 2 + 2, np.int32) for _ in range(4))
    out = Tokens(np.empty(len(data), np.uint8), np.empty(len(data) + 2, np.int64), *by_row)
    n_rows, n_comments, n_empty = tokenize(
        np.frombuffer(data, np.uint8),
        ord(dialect.delimiter),
        dialect.raw_quotes,
        _comment_starts(dialect.comments),
        out,
    )
    ends = out.ends[: out.first_cells[n_rows] + 2]
    ends[-1] = ends[-2]
    valid = np.packbits(ends[1:] > ends[:-1], bitorder="little")
    text = pa.Array.from_buffers(TEXT, len(ends) - 1, [*map(pa.py_buffer, (valid, ends, out.text))])
    return TextCells(
        text,
        out.first_cells[:n_rows],
        np.diff(out.first_cells[: n_rows + 1]),
        out.filled[:n_rows],
        out.lines[:n_rows],
        out.offsets[:n_rows],
        +Counter({"comment lines skipped": n_comments, "empty rows skipped": n_empty}),
        min(int(out.offsets[n_rows]), size),
        int(out.lines[n_rows]),
    )


@cache
def _comment_starts(comments: tuple[str, ...]) -> Flags:
    starts = np.zeros((256, 256), bool)
    for comment in comments:
        starts[tuple(comment.encode())] = True
    return starts
