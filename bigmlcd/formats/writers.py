"""Write tables that arrive in one or more parts, as Parquet or as text."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.progress import log
from bigmlcd.store.arrow import TEXT, from_strings

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")

# What a spreadsheet would run as a formula; it leaves a signed number alone.
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"


def write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    first = next(tables)
    with path.open("wb") as file, pq.ParquetWriter(file, first.schema, compression="zstd") as out:
        for table in chain([first], tables):
            out.write_table(table)


def write_text(tables: Iterator[pa.Table], path: Path, delimiter: str) -> None:
    """Write CSV or TSV. A name that looks like a formula gets a leading apostrophe."""
    import pyarrow.csv

    options, n_guarded = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter), 0
    with path.open("wb") as file:
        for table in tables:
            if not file.tell():
                file.write(f"{delimiter.join(table.column_names)}\n".encode())
            columns, counts = zip(*map(_guard, table.columns), strict=True)
            pyarrow.csv.write_csv(pa.Table.from_arrays(columns, table.column_names), file, options)
            n_guarded += sum(counts)
    if n_guarded:
        log.warning(
            "%d cells that a spreadsheet would run as formulas now start with an apostrophe. "
            "Parquet keeps names exactly.",
            n_guarded,
        )


def _guard(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, int]:
    if column.type not in (pa.string(), TEXT):
        return column, 0
    column = column.cast(TEXT)
    risky = pc.and_not(*(pc.match_substring_regex(column, p) for p in (_FORMULA, _NUMBER)))
    apostrophe, nothing = from_strings(["'", ""])
    guarded = pc.binary_join_element_wise(apostrophe, column, nothing)
    return pc.if_else(risky, guarded, column), pc.sum(risky).as_py() or 0
