"""Data frames: pandas, Polars, Arrow, or a dict of columns."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.tables.arrow_types import ordered_columns, plain_column, plain_columns
from bigmlcd.formats.tables.columns import is_header
from bigmlcd.formats.tables.table import Table
from bigmlcd.store.arrow import TEXT

_NAME = "the data frame"


@dataclass(frozen=True)
class FramePiece:
    rows: pa.Table
    first_row: int
    name: str = _NAME

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return plain_columns(self.rows.select(columns))

    def locate(self, row: int) -> str:
        return f"{self.name}, row {self.first_row + row} (counted from 0)"


@dataclass(frozen=True)
class DaskPiece:
    """A partition: a delayed frame that the reading task computes, or the path of a copy."""

    partition: Any
    number: int
    owner: object = None

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        if isinstance(self.partition, str):
            table = pa.ipc.open_stream(self.partition).read_all().select(columns)
        else:
            table = _to_arrow(self.partition.compute(scheduler="sync").iloc[:, list(columns)])
        return plain_columns(table)

    def locate(self, row: int) -> str:
        return f"{_NAME}, partition {self.number}, row {row} (counted from 0)"


def is_frame(source: object) -> bool:
    marks = ("__arrow_c_stream__", "collect_schema", "npartitions")
    return isinstance(source, Mapping) or any(hasattr(type(source), mark) for mark in marks)


def open_frame(frame: Any, piece_rows: int, name: str = _NAME) -> Table:
    table = _to_arrow(frame.collect() if hasattr(type(frame), "collect") else frame)
    pieces = [
        FramePiece(_copied(table[row : row + piece_rows]), row, name)
        for row in range(0, len(table), piece_rows)
    ]
    ordered = ordered_columns(table.schema)
    return Table(name, "data frame", table.column_names, pieces, len(table), ordered=ordered)


def _copied(rows: pa.Table) -> pa.Table:
    """A slice would take its whole columns along to a worker."""
    columns = [
        pa.chunked_array([pa.concat_arrays([chunk]) for chunk in column.chunks], column.type)
        for column in rows.columns
    ]
    return pa.Table.from_arrays(columns, schema=rows.schema)


def open_dask(frame: Any, scratch: Path | None) -> Table:
    from distributed import futures_of

    pieces = [DaskPiece(part, i) for i, part in enumerate(frame.to_delayed())]
    if futures := futures_of(frame):  # A task that waited for another's data could block a worker.
        folder = files.TemporaryFolder(scratch or Path(tempfile.gettempdir()))
        for i, piece in enumerate(pieces):
            table = _to_arrow(futures[0].client.compute(piece.partition).result())
            with pa.ipc.new_stream(path := str(folder.path / str(i)), table.schema) as file:
                file.write_table(table)
            pieces[i] = DaskPiece(path, i, folder)
    n_rows = len(pieces[len(pieces) // 2].read([0])[0]) * len(pieces)
    ordered = frozenset(i for i, kind in enumerate(frame.dtypes) if getattr(kind, "ordered", False))
    return Table(_NAME, "Dask frame", [*map(str, frame.columns)], pieces, n_rows, ordered=ordered)


def _to_arrow(frame: Any) -> pa.Table:
    try:
        if isinstance(frame, Mapping) or hasattr(frame, "iloc"):
            columns = {str(name): _as_array(values) for name, values in frame.items()}
            if hasattr(frame, "iloc") and _has_row_names(frame):
                columns = {"": _as_array(frame.index)} | columns
            return pa.table(columns)
        table = pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The data frame cannot be read as a table: {error}") from error
    # A piece of a view would still hold all of its column's text.
    views = (
        field.with_type(TEXT) if field.type == pa.string_view() else field for field in table.schema
    )
    return table.cast(pa.schema(views)) if pa.string_view() in table.schema.types else table


def _has_row_names(frame: Any) -> bool:
    """Tell whether a pandas frame may be a matrix whose index names its rows."""
    if not all(kind.kind in "biuf" for kind in frame.dtypes) or is_header(
        [*map(str, frame.columns)]
    ):
        return False
    is_square = len(frame) == len(frame.columns) and {*frame.index} == {*frame.columns}
    return is_square or frame.index.dtype.kind not in "iu"


def to_column(values: Any) -> pa.Array:
    """Convert a list of Python values."""
    return plain_column(_as_array(values))


def _as_array(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Text mixed with numbers, or other objects.
        return pa.array([None if _is_missing(v) else str(v) for v in values], TEXT)


def _is_missing(value: object) -> bool:
    is_nan = isinstance(value, float) and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")
