"""Data frames: pandas, Polars, Arrow, or a dict of columns."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.tables.table import Table, single

_NAME = "the data frame"


@dataclass(frozen=True)
class FramePiece:
    columns: list[pa.Array]
    first_row: int
    name: str = _NAME

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return [self.columns[i] for i in columns]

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
        return [single(column) for column in table.columns]

    def locate(self, row: int) -> str:
        return f"{_NAME}, partition {self.number}, row {row} (counted from 0)"


def is_frame(source: object) -> bool:
    marks = ("__arrow_c_stream__", "collect_schema", "npartitions")
    return isinstance(source, Mapping) or any(hasattr(type(source), mark) for mark in marks)


def open_frame(frame: Any, piece_rows: int, name: str = _NAME) -> Table:
    table = _to_arrow(frame.collect() if hasattr(type(frame), "collect") else frame)
    # Copied, because a slice would take its whole column along to a worker.
    pieces = [
        FramePiece(
            [pa.concat_arrays(c[row : row + piece_rows].chunks) for c in table.columns], row, name
        )
        for row in range(0, len(table), piece_rows)
    ]
    return Table(name, "data frame", table.column_names, pieces, len(table))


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
    return Table(_NAME, "Dask frame", [*map(str, frame.columns)], pieces, n_rows)


def _to_arrow(frame: Any) -> pa.Table:
    try:
        if isinstance(frame, Mapping) or hasattr(frame, "iloc"):
            return pa.table({str(name): to_column(values) for name, values in frame.items()})
        table = pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The data frame cannot be read as a table: {error}") from error
    return pa.table([without_views(column) for column in table.columns], table.column_names)


def to_column(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # Text mixed with numbers.
        return pa.array([None if v is None or v != v else str(v) for v in values])


def without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars hands over string views, for which Arrow has few kernels."""
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        chunks = [c.dictionary.cast(pa.large_string()).take(c.indices) for c in column.chunks]
        return pa.chunked_array(chunks, pa.large_string())
    return column
