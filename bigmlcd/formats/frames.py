"""Data frames: pandas, Polars, Arrow, or a dict of columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.formats.table import Table

_NAME = "the data frame"


@dataclass(frozen=True)
class FramePiece:
    columns: list[pa.Array]
    first_row: int

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return [self.columns[i] for i in columns]

    def locate(self, row: int) -> str:
        return f"{_NAME}, row {self.first_row + row} (counted from 0)"


def is_frame(source: object) -> bool:
    return isinstance(source, Mapping) or hasattr(source, "__arrow_c_stream__")


def open_frame(frame: Any, piece_rows: int) -> Table:
    table = _to_arrow(frame)
    # Copied, because a slice would take its whole column along to a worker.
    pieces = [
        FramePiece([pa.concat_arrays(c[row : row + piece_rows].chunks) for c in table.columns], row)
        for row in range(0, len(table), piece_rows)
    ]
    return Table(_NAME, "data frame", table.column_names, pieces, len(table))


def _to_arrow(frame: Any) -> pa.Table:
    try:
        if isinstance(frame, Mapping) or hasattr(frame, "iloc"):
            return pa.table({str(name): _column(values) for name, values in frame.items()})
        table = pa.table(frame)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"The data frame cannot be read as a table: {error}") from error
    return pa.table([_without_views(column) for column in table.columns], table.column_names)


def _column(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # Text mixed with numbers.
        return pa.array([None if v is None or v != v else str(v) for v in values])


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars hands over string views, for which Arrow has few kernels."""
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        chunks = [c.dictionary.cast(pa.large_string()).take(c.indices) for c in column.chunks]
        return pa.chunked_array(chunks, pa.large_string())
    return column
