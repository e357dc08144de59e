"""Excel workbooks. Each sheet becomes CSV in memory, so that it is understood as CSV is."""

import datetime
import warnings
import zipfile
from dataclasses import replace

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables.delimited import open_delimited
from bigmlcd.formats.tables.table import Table
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.layout import IsHeader

MAX_UNPACKED_BYTES = 2**29


def open_sheets(
    location: files.Location, piece_rows: int, is_header: IsHeader, options: TextOptions
) -> dict[str, Table]:
    """Return the visible sheets that are not empty, by name."""
    tables, options = {}, replace(options, delimiter=",")
    for title, content in _read_sheets(location).items():
        if content.strip(b",\n"):
            text = Text(f"{location}, sheet {title!r}", content, len(content))
            table = open_delimited(text, piece_rows, is_header, options)
            tables[title] = replace(table, format="Excel")
    if not tables:
        raise InputError(f"{location} is empty. Give a sheet with a header and one or more rows.")
    return tables


def _read_sheets(location: files.Location) -> dict[str, bytes]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{location} is a workbook. Install bigmlcd[excel], or save it as CSV."
        ) from None
    with files.open_file(location) as file, warnings.catch_warnings(action="ignore"):
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).filelist) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some writers state them wrongly.
                    rows = [[*map(_spell, row)] for row in sheet.iter_rows(values_only=True)]
                    width = max(map(len, rows), default=0)
                    lines = (",".join(row + [""] * (width - len(row))) + "\n" for row in rows)
                    sheets[sheet.title] = "".join(lines).encode()
        except Exception as error:  # openpyxl has no error class of its own.
            raise InputError(
                f"{location} cannot be read as an .xlsx workbook ({error}). If it is an archive, "
                "unpack it; otherwise save it as CSV."
            ) from error
    return sheets


def _spell(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else str(value).strip()
    return '"' + text.replace('"', '""') + '"' if {*text} & {*',"\r\n'} else text
