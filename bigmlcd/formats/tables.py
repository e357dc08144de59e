"""Open whatever holds a table, telling its format from its content."""

import os
from collections.abc import Callable, Sequence

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import columns, frames
from bigmlcd.formats.delimited import open_delimited
from bigmlcd.formats.table import Table

FORMATS = ("csv", "tsv", "parquet")


def open_table(
    source: object,
    piece_rows: int,
    format: str | None = None,
    is_header: Callable[[Sequence[str]], bool] = columns.is_header,
) -> Table:
    if format is not None and format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}, not {format!r}.")
    if frames.is_frame(source):
        return frames.open_frame(source, piece_rows)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a data frame.")
    if files.is_folder(source):
        raise InputError(f"{source} is a folder and not a store. Name the files in it.")
    with files.open_file(source) as file:
        is_parquet = file.read(4) == b"PAR1"
    if format == "parquet" or (format is None and is_parquet):
        from bigmlcd.formats.parquet import open_parquet

        return open_parquet(source, piece_rows)
    return open_delimited(source, piece_rows, is_header, "\t" if format == "tsv" else None)
