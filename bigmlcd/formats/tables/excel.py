"""Excel workbooks. Each sheet becomes CSV in memory, so that it is understood as CSV is."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables.delimited import DelimitedPiece, open_delimited
from bigmlcd.formats.tables.table import Table
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.layout import IsHeader
from bigmlcd.store.arrow import from_strings

MAX_UNPACKED_BYTES = 2**29

_MOST_ROWS = 2**20
# Empty columns keep their places, for --columns, among this many. Those beyond are dropped.
_PLACES_KEPT = 64


class _Sheet(NamedTuple):
    csv: bytes
    #: How the cells that are fractions, and not text, are spelled in it.
    fractions: set[str]


def open_sheets(
    location: files.Location, piece_rows: int, is_header: IsHeader, options: TextOptions
) -> dict[str, Table]:
    """Return the visible sheets that are not empty, by name."""
    tables, options = {}, replace(options, delimiter=",")
    for title, sheet in _read_sheets(location).items():
        if sheet.csv:
            text = Text(f"{location}, sheet {title!r}", sheet.csv, len(sheet.csv))
            table = open_delimited(text, piece_rows, is_header, options)
            fractions = from_strings([*sheet.fractions])
            pieces = [
                replace(piece, fractions=fractions)
                for piece in table.pieces
                if isinstance(piece, DelimitedPiece)
            ]
            tables[title] = replace(table, format="Excel", pieces=pieces)
    if not tables:
        raise InputError(f"{location} is empty. Give a sheet with a header and one or more rows.")
    return tables


def _read_sheets(location: files.Location) -> dict[str, _Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{location} is a workbook. Install bigmlcd[excel], or save it as CSV."
        ) from None
    with files.open_file(location) as file, warnings.catch_warnings(action="ignore"):
        try:
            _check_size(sum(part.file_size for part in zipfile.ZipFile(file).filelist))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _as_csv(_filled_cells(book, sheet)) for sheet in visible}
        except Exception as error:  # openpyxl has no error class of its own.
            raise InputError(
                f"{location} cannot be read as an .xlsx workbook ({error}). Save it as CSV."
            ) from error


def _check_size(n_bytes: int) -> None:
    if n_bytes > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")


def _filled_cells(book: Any, sheet: Any) -> Iterator[tuple[int, int, object]]:
    """Yield row, column and value. `iter_rows` would pad a row to its last formatted cell."""
    from openpyxl.worksheet._reader import WorkSheetParser

    dates = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as xml:
        parser = WorkSheetParser(xml, sheet._shared_strings, True, book.epoch, **dates)
        for row, cells in parser.parse():
            if row > _MOST_ROWS:
                raise ValueError(f"it has a row {row:,}")
            yield from ((row, c["column"], c["value"]) for c in cells if c["value"] is not None)


def _as_csv(cells: Iterator[tuple[int, int, object]]) -> _Sheet:
    """Empty rows stay, as empty lines, so that an error names the sheet's own row."""
    rows: dict[int, dict[int, str]] = {}
    fractions, n_bytes = set(), 0
    for row, column, value in cells:
        if text := _spell(value):
            rows.setdefault(row, {})[column] = text
            _check_size(n_bytes := n_bytes + len(text))
            if isinstance(value, float) and not value.is_integer():
                fractions.add(text)
    used = set[int]().union(*rows.values())
    places = sorted(used | {*range(1, max(used & {*range(_PLACES_KEPT)}, default=0))})
    _check_size(n_bytes + len(rows) * len(places))
    lines = (
        ",".join(rows[row].get(place, "") for place in places) + "\n" if row in rows else "\n"
        for row in range(1, max(rows, default=0) + 1)
    )
    return _Sheet("".join(lines).encode(), fractions)


def _spell(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value).strip()
    return '"' + text.replace('"', '""') + '"' if {*text} & {*',"\r\n'} else text
