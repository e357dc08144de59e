"""Write tables that arrive in one or more parts, as Parquet or as text."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, concatenate, texts_or_nulls

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")

# What a spreadsheet would run as a formula; it leaves a signed number alone.
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def write_table(tables: Iterator[pa.Table], path: Path, suffix: str, exact: bool = False) -> None:
    if suffix == ".parquet":
        write_parquet(tables, path)
    else:
        write_text(tables, path, "\t" if suffix == ".tsv" else ",", exact)


def write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    first = next(tables)
    with path.open("wb") as file, pq.ParquetWriter(file, first.schema, compression="zstd") as out:
        for table in chain([first], tables):
            out.write_table(table)


def write_text(tables: Iterator[pa.Table], path: Path, delimiter: str, exact: bool = False) -> None:
    """Write CSV or TSV. Unless `exact`, a name that looks like a formula gets an apostrophe."""
    import pyarrow.csv

    options, n_guarded = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter), 0
    with path.open("wb") as file:
        for table in tables:
            if not file.tell():
                file.write(f"{delimiter.join(table.column_names)}\n".encode())
            cells = map(_without_lists, table.columns)
            guarded = [(column, 0) if exact else _guard(column) for column in cells]
            columns, counts = zip(*guarded, strict=True)
            pyarrow.csv.write_csv(pa.Table.from_arrays(columns, table.column_names), file, options)
            n_guarded += sum(counts)
    if n_guarded:
        log.warning(
            "%d cells that a spreadsheet would run as formulas now start with an apostrophe. "
            "Parquet, or export with --exact, keeps names as they are.",
            n_guarded,
        )


def _without_lists(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Spell a list as JSON, in which any name keeps its bounds."""
    if not pa.types.is_nested(column.type):
        return column
    spell = partial(json.dumps, ensure_ascii=False, default=str)
    return pa.chunked_array(
        [texts_or_nulls([x if x is None else spell(x) for x in column.to_pylist()])]
    )


def _guard(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, int]:
    if column.type not in (pa.string(), TEXT):
        return column, 0
    column = column.cast(TEXT)
    risky = pc.and_not(*(pc.match_substring_regex(column, p) for p in (_FORMULA, _NUMBER)))
    return pc.if_else(risky, concatenate("'", column), column), pc.sum(risky).as_py() or 0


def write_lines(file: BinaryIO, *parts: str | pa.Array) -> None:
    """Write a line for each row of some columns and constants."""
    lines = concatenate(*parts, "\n")
    if len(lines):
        _, ends, utf8 = lines.buffers()
        file.write(utf8[: np.frombuffer(ends, np.int64)[len(lines)]])
