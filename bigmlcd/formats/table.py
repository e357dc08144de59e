"""A table of any format, in pieces that tasks read, with errors that point at a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.arrays import Floats
from bigmlcd.errors import InputError
from bigmlcd.store.arrow import to_numpy


class TablePiece(Protocol):
    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        """Return the columns at these positions. An empty cell is null."""

    def locate(self, row: int) -> str:
        """Say where a row of this piece is, as in `edges.csv, line 12`."""


@dataclass(frozen=True)
class Table:
    name: str
    format: str
    columns: list[str]
    pieces: Sequence[TablePiece]
    #: Exact or estimated.
    n_rows: int
    untyped: bool = False
    has_header: bool = True


def single(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def check_names(piece: TablePiece, names: pa.Array, role: str) -> pa.Array:
    """Refuse missing names. Whole numbers that a data frame holds as floats become integers."""
    if pa.types.is_dictionary(names.type):
        names = names.dictionary_decode()
    is_float = pa.types.is_floating(names.type)
    if names.null_count or is_float:
        missing = to_numpy(pc.is_null(names, nan_is_null=True), np.int8)
        if missing.any():
            where = piece.locate(int(missing.argmax()))
            raise InputError(f"{where}: the {role} is empty. Fill it in, or remove the row.")
    if pa.types.is_nested(names.type):
        raise InputError(f"{piece.locate(0)}: the {role} is a {names.type}. Use text or integers.")
    try:
        if is_float and "layer" not in role:
            return names.cast(pa.int64())
        if pa.types.is_binary(names.type) or pa.types.is_large_binary(names.type):
            return names.cast(pa.large_string())
    except pa.ArrowInvalid:
        if not is_float:
            raise InputError(f"{piece.locate(0)}: the {role} column is not text.") from None
    return names


def read_weights(piece: TablePiece, column: pa.Array, role: str = "weight") -> Floats:
    """Read finite numbers of 0 or more."""
    if (numbers := _as_numbers(column)) is None:
        row = _first_non_number(column)
    else:
        good = np.isfinite(numbers) & (numbers >= 0)
        if good.all():
            return numbers
        row = int(good.argmin())
    value = column[row].as_py()
    problem = "is empty" if value is None else f"is {str(value)[:40]!r}"
    raise InputError(
        f"{piece.locate(row)}: the {role} {problem}. "
        "Give a finite number of 0 or more, or remove the row."
    )


def _as_numbers(column: pa.Array) -> Floats | None:
    try:
        return None if column.null_count else to_numpy(column, np.float64)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _first_non_number(column: pa.Array) -> int:
    low, high = 0, len(column)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _as_numbers(column[low:middle]) is None else (middle, high)
    return low
