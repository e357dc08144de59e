"""Open whatever holds a table, telling its format from its content."""

import os
from dataclasses import replace

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import signatures
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.tables import columns, frames, records
from bigmlcd.formats.tables.delimited import open_delimited
from bigmlcd.formats.tables.table import Table
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.formats.text.layout import IsHeader
from bigmlcd.progress import log

FORMATS = ("csv", "tsv", "parquet", "arrow", "xlsx", "jsonl", "networkx", "adjacency")

_AS_FOUND = TextOptions()


def open_table(
    source: object,
    piece_rows: int,
    format: str | None = None,
    is_header: IsHeader = columns.is_header,
    text: TextOptions = _AS_FOUND,
) -> Table:
    """Of a workbook, open the first sheet that has a header."""
    tables = list(open_tables(source, piece_rows, format, is_header, text).values())
    table = next((table for table in tables if table.has_header), tables[0])
    if len(tables) > 1:
        log.warning("Of %d sheets, only one was read: %s.", len(tables), table.name)
    return table


def open_tables(
    source: object, piece_rows: int, format: str | None, is_header: IsHeader, text: TextOptions
) -> dict[str, Table]:
    """Return a workbook's tables by sheet, and any other table under the name ""."""
    if hasattr(type(source), "npartitions"):
        return {"": frames.open_dask(source, text.scratch)}
    if frames.is_frame(source):
        return {"": frames.open_frame(source, piece_rows)}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a data frame.")
    if files.is_folder(source):
        raise InputError(f"{source} is a folder and not a store. Name the files in it.")
    if format in (None, "adjacency"):
        format = signatures.table_format(source, text)
    if format == "jsonl":
        return {"": records.open_json_lines(open_text(source, text), piece_rows)}
    if format == "networkx":
        return {"": records.open_networkx(open_text(source, text), piece_rows)}
    if format == "parquet":
        from bigmlcd.formats.tables.parquet import open_parquet

        return {"": open_parquet(source, piece_rows)}
    if format == "arrow":
        from bigmlcd.formats.tables.ipc import open_arrow

        return {"": open_arrow(source, piece_rows)}
    if format == "xlsx":
        from bigmlcd.formats.tables.excel import open_sheets

        return open_sheets(source, piece_rows, is_header, text)
    if format == "tsv" and text.delimiter is None:
        text = replace(text, delimiter="\t")
    return {"": open_delimited(open_text(source, text), piece_rows, is_header, text)}
