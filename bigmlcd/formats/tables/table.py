"""A table of any format, in pieces that tasks read, with errors that point at a row."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Flags, Floats
from bigmlcd.store.arrow import TEXT, from_flags, to_flags, to_numpy

NOTES_KEY = b"bigmlcd"

# A number, by its decimal mark. Its thousands may be set off by the other mark, a space or '.
_SPELLINGS = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’\x{{a0}}\x{{202f}}]\d{{3}})+)([{mark}]\d*)?"
    rf"|[{mark}]\d+)([eE][+-]?\d+)?$"
    for mark, other in (".,", ",.")
}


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
    #: Titles, comments and empty lines before the first row.
    n_lines_above: int = 0
    #: The first rows of a text file.
    sample: Sequence[Sequence[str]] = ()
    #: What `export` noted in a Parquet file about the network.
    notes: Mapping[str, Any] = field(default_factory=dict)


def count_of(number: int, things: str) -> str:
    """Say "1 empty row skipped", given "empty rows skipped"."""
    return f"{number:,} " + (re.sub(r"s\b", "", things, count=1) if number == 1 else things)


def single(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def group_rows(sizes: Sequence[int], most: int) -> Iterator[tuple[tuple[int, ...], int, int, int]]:
    """Join or split a file's groups of rows. Yield (groups, their first row, skip, length)."""
    groups, first_row, n_rows = [], 0, 0
    for group, size in enumerate(sizes):
        groups.append(group)
        n_rows += size
        if group + 1 == len(sizes) or n_rows + sizes[group + 1] > most:
            for skip in range(0, n_rows, most):
                yield tuple(groups), first_row, skip, min(most, n_rows - skip)
            groups, first_row, n_rows = [], first_row + n_rows, 0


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
    plain = with_decimal_points(piece, column, role)
    if (numbers := _as_numbers(plain)) is None:
        row = first_failure(plain, _as_numbers)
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


def with_decimal_points(piece: TablePiece, column: pa.Array, role: str) -> pa.Array:
    """Respell numbers such as 1.234,5 for Arrow. What fits no spelling is left to fail there."""
    if column.type not in (pa.string(), TEXT):
        return column
    mark, dialect = getattr(piece, "decimal", None), getattr(piece, "dialect", None)
    has_semicolons = dialect is not None and dialect.delimiter == ";"
    if mark != "," and not has_semicolons and _as_numbers(column) is not None:
        return column
    fits = {mark: _matches(column, pattern) for mark, pattern in _SPELLINGS.items()}
    if mark is None:
        n_points, n_commas = (int((fits[a] & ~fits[b]).sum()) for a, b in (".,", ",."))
        mark = "," if n_commas > n_points else "."
        if not n_points and not n_commas:  # Whole numbers, and the likes of 1,234.
            mark = "," if has_semicolons else "."
            doubtful = fits["."] & _matches(column, r"\." if has_semicolons else ",")
            if doubtful.any():
                row = int(doubtful.argmax())
                raise InputError(
                    f"{piece.locate(row)}: the {role} {column[row].as_py()!r} can be read in two "
                    "ways. Give --decimal point or --decimal comma."
                )
    digits = pc.replace_substring_regex(column, f"[^0-9eE+{mark}-]", "")
    # A number with the other mark must not pass for one with this.
    misfits = pc.replace_substring(column, ".", "?") if mark == "," else column
    return pc.if_else(from_flags(fits[mark]), pc.replace_substring(digits, ",", "."), misfits)


def first_failure(column: pa.Array, convert: Callable[[pa.Array], object]) -> int:
    """Find the first row of a column for which `convert` gives None."""
    low, high = 0, len(column)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if convert(column[low:middle]) is None else (middle, high)
    return low


def _matches(column: pa.Array, pattern: str) -> Flags:
    return to_flags(pc.match_substring_regex(column, pattern))


def _as_numbers(column: pa.Array) -> Floats | None:
    try:
        return None if column.null_count else to_numpy(column, np.float64)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
