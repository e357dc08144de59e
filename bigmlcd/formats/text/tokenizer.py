"""The kernel that splits UTF-8 text into cells.

Arrow's CSV reader knows no comments, runs of spaces, ragged rows or line numbers, and cannot tell
padding from the spaces inside quotes.
"""

from typing import NamedTuple

from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs
from bigmlcd.kernels.jit import inline, lean

TAB, LF, CR, SPACE, QUOTE = b'\t\n\r "'


class Tokens(NamedTuple):
    """Cell c is `text[ends[c]:ends[c + 1]]`. The other arrays go by row, with one to end them."""

    text: Array
    ends: Longs
    first_cells: Ints
    #: The cells up to the last one that is not empty.
    filled: Ints
    lines: Ints
    offsets: Ints


@lean
def tokenize(
    data: Array, delimiter: int, raw_quotes: bool, comments: Flags, out: Tokens
) -> tuple[int, int, int]:
    """Return the numbers of rows, comments and empty rows. `data` ends with a line feed.

    It stops early, at `out.offsets[n_rows]`, before a row whose quote is not closed.
    """
    at = line = size = n_cells = n_rows = n_comments = n_empty = 0
    out.ends[0] = 0
    while True:
        first = n_cells
        out.first_cells[n_rows], out.lines[n_rows], out.offsets[n_rows] = first, line, at
        if at == len(data):
            return n_rows, n_comments, n_empty
        filled, has_comment = 0, False
        while True:
            at = _skip_blanks(data, at, delimiter)
            if _ends_line(data[at]):
                if delimiter == SPACE:
                    break
            elif (n_cells == first or delimiter == SPACE) and comments[data[at], data[at + 1]]:
                at, has_comment = _line_end(data, at), True
                break
            close = _closing_quote(data, at, delimiter, raw_quotes) if data[at] == QUOTE else at
            if close < 0:
                return n_rows, n_comments, n_empty
            start = size
            if close > at:
                at += 1
                while at < close:
                    out.text[size] = data[at]
                    size += 1
                    line += data[at] == LF
                    at += 2 if data[at] == QUOTE and not raw_quotes else 1
                at = _skip_blanks(data, close + 1, delimiter)
            else:
                while not _ends_cell(data[at], delimiter):
                    out.text[size] = data[at]
                    size += 1
                    at += 1
                size = _trim(out.text, start, size)
            n_cells += 1
            out.ends[n_cells] = size
            if size > start:
                filled = n_cells - first
            if _ends_line(data[at]):
                break
            at += delimiter != SPACE
        at += 2 if data[at] == CR and data[at + 1] == LF else 1
        line += 1
        if filled:
            out.filled[n_rows] = filled
            n_rows += 1
        else:
            n_cells = first
            n_comments += has_comment
            n_empty += not has_comment


@inline
def _ends_line(byte: int) -> bool:
    return (byte == LF) | (byte == CR)


@inline
def _ends_cell(byte: int, delimiter: int) -> bool:
    if byte > CR:
        return byte == delimiter
    return _ends_line(byte) or (byte == TAB and (delimiter == TAB) | (delimiter == SPACE))


@inline
def _line_end(data: Array, at: int) -> int:
    while not _ends_line(data[at]):
        at += 1
    return at


@inline
def _skip_blanks(data: Array, at: int, delimiter: int) -> int:
    """Pass spaces, no-break spaces, and the byte-order marks of files that were joined."""
    while True:
        if data[at] == SPACE or (data[at] == TAB and delimiter != TAB):
            at += 1
        elif data[at] == 0xC2 and data[at + 1] == 0xA0:
            at += 2
        elif data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        else:
            return at


@inline
def _trim(text: Array, start: int, stop: int) -> int:
    while stop > start:
        if text[stop - 1] == SPACE or text[stop - 1] == TAB:
            stop -= 1
        elif text[stop - 1] == 0xA0 and text[stop - 2] == 0xC2:
            stop -= 2
        else:
            break
    return stop


@lean
def _closing_quote(data: Array, opening: int, delimiter: int, raw_quotes: bool) -> int:
    """Return `opening` if the quote is part of the name, and -1 if it is never closed."""
    if raw_quotes:
        at = _line_end(data, opening)
        while data[at] != QUOTE:
            at -= 1
        return at
    at, spans_lines = opening + 1, False
    while at < len(data):
        if data[at] != QUOTE:
            spans_lines |= _ends_line(data[at])
            at += 1
        elif data[at + 1] == QUOTE:
            at += 2
        else:
            after = at + 1 if delimiter == SPACE else _skip_blanks(data, at + 1, delimiter)
            if _ends_cell(data[after], delimiter):
                return at
            return -1 if spans_lines else opening
    return -1
