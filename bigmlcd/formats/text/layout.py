"""Tell from the first lines of a table what its delimiter is, and where its header is."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bigmlcd.errors import InputError
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.guessing import is_number
from bigmlcd.formats.text import headers
from bigmlcd.formats.text.cells import BLANKS, Dialect, TextCells, split
from bigmlcd.formats.text.spans import Span

IsHeader = Callable[[Sequence[str]], bool]
Rows = list[list[str]]

DELIMITERS = {"\t": "TSV", ";": "CSV with semicolons", ",": "CSV", "|": "text with bars"} | {
    BLANKS: "space-separated text"
}
# How many rows show the delimiter, and how many show what the columns hold.
_ROWS_SEEN = 60
_ROWS_SAMPLED = 400


class Layout(NamedTuple):
    dialect: Dialect
    header: list[str] | None
    n_columns: int
    body: Span
    #: The first rows of the body.
    sample: Rows


def find_layout(
    span: Span, is_header: IsHeader, delimiter: str | None, has_header: bool | None = None
) -> Layout:
    size = 2**14
    while len(split(head := span.head(size), Dialect(","))) < 8 and size < min(span.stop, 2**25):
        size *= 8
    options = (
        [delimiter] if delimiter else [d for d in DELIMITERS if d.encode() in head or d == ","]
    )
    splits = {option: split(head, Dialect(option)) for option in options}
    tables = {option: _first_rows(cells) for option, cells in splits.items()}
    dialect = Dialect(delimiter or _choose_delimiter(tables))
    rows = _first_rows(cells := splits[dialect.delimiter], _ROWS_SAMPLED)
    if not rows:
        span.cells(dialect)
        raise InputError(
            f"{span.text.name} is empty. Give a table with a header and one or more rows."
        )
    width = _usual_width(rows)
    at = None if has_header is False else _find_header(rows, is_header, bool(has_header))
    if at is None:
        first = next(i for i, row in enumerate(rows) if len(row) == width or row[0][:1] not in "#%")
        header = None
        if has_header is None:
            header = _header_in_comment(head[: cells.offsets[first]], dialect, width)
    else:
        first, header = at + 1, [rows[at][0].lstrip("#% "), *rows[at][1:]]
        if _has_row_numbers(header, rows[first:]):
            header = ["", *header]
    if first < len(cells):
        body = span.after(int(cells.offsets[first]), int(cells.lines[first]))
    else:
        body = span.after(cells.stop, cells.stop_line)
    # Delimiters at the end of every line make no column.
    n_filled = max(map(_filled_width, [header or [], *rows[first:]]))
    n_columns = min(n_filled, len(header) if header else width)
    return Layout(dialect, header and header[:n_columns], n_columns, body, rows[first:])


def _first_rows(cells: TextCells, most: int = _ROWS_SEEN) -> Rows:
    places = [*zip(cells.firsts[:most].tolist(), cells.widths[:most].tolist(), strict=True)]
    texts = [cell or "" for cell in cells.text[: sum(places[-1]) if places else 0].to_pylist()]
    return [texts[first : first + width] for first, width in places]


def _choose_delimiter(tables: dict[str, Rows]) -> str:
    for delimiter, rows in tables.items():
        if _known_header(rows) is not None:
            return delimiter
    if tables[","] and len(tables[","][0]) == 1 and columns.is_header(tables[","][0]):
        return ","
    for delimiter in ("\t", BLANKS):  # Numbers alone, whose commas are decimal.
        rows = tables.get(delimiter, [])
        if rows and _usual_width(rows) > 1 and all(is_number(c) for row in rows for c in row):
            return delimiter

    def regularity(delimiter: str) -> float:
        rows = tables[delimiter]
        if not rows or (width := _usual_width(rows)) == 1:
            return 0.25 * (delimiter == ",")
        share = sum(len(row) == width for row in rows) / len(rows)
        # Names hold spaces far more often than they hold the other delimiters.
        return 0.6 * share if delimiter == BLANKS else share

    return max(tables, key=regularity)


def _usual_width(rows: Rows) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _filled_width(row: Sequence[str]) -> int:
    return next((i for i in range(len(row), 0, -1) if row[i - 1]), 0)


def _n_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _known_header(rows: Rows) -> int | None:
    for i, row in enumerate(rows):
        if _n_filled(row) > 1 and columns.is_header(row):
            # A title may use the same words, and nodes may be called u and v.
            is_title = any(len(r) != len(row) and columns.is_header(r) for r in rows[i + 1 : i + 4])
            follows_data = any(_n_filled(above) == _n_filled(row) for above in rows[:i])
            if follows_data and not columns.is_header([cell for cell in row if len(cell) > 1]):
                return None
            if not is_title or len(row) == _usual_width(rows):
                return i
    return None


def _find_header(rows: Rows, is_header: IsHeader, is_certain: bool) -> int | None:
    at = _known_header(rows[:_ROWS_SEEN])
    if at is None or not is_header(rows[at]):
        width = _usual_width(rows)
        if _has_row_numbers(rows[0], rows[1:]):
            return 0
        is_full = (len(row) >= width and _n_filled(row) >= min(2, width) for row in rows)
        at = next((i for i, full in enumerate(is_full) if full), 0)
    first, rest = rows[at], rows[at + 1 :]
    if is_certain or headers.differs_as_a_header(first, rest):
        return at
    return at if is_header(first) and not headers.are_nodes(first, rest) else None


def _header_in_comment(preamble: bytes, dialect: Dialect, width: int) -> list[str] | None:
    """NumPy and SNAP put the header in the last comment."""
    for line in reversed(preamble.splitlines()[-3:]):
        for row in _first_rows(split(line.lstrip(b"\xef\xbb\xbf#% \t"), dialect)):
            if len(row) == width and columns.is_header(row):
                return row
    return None


def _has_row_numbers(header: list[str], rows: Rows) -> bool:
    """R's `write.table` gives row numbers, or a matrix's row names, no name in the header."""
    return len(rows) > 1 and all(
        _filled_width(row) == len(header) + 1 and row[0] in (str(i + 1), *header[i : i + 1])
        for i, row in enumerate(rows)
    )
