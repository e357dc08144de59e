"""A table of any format, in pieces that tasks read, with errors that point at a row."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Flags, Floats
from bigmlcd.store.arrow import TEXT, from_flags, text_scalar, to_flags, to_numpy

NOTES_KEY = b"bigmlcd"
SIGNED_MEND = "Give --signed if negative weights are meant, or remove it."

# A number, by its decimal mark. Its thousands may be set off by the other mark, a space or '.
_SPELLINGS = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’\x{{a0}}\x{{202f}}]\d{{3}})+)([{mark}]\d*)?"
    rf"|[{mark}]\d+)([eE][+-]?\d+)?$"
    for mark, other in (".,", ",.")
}


class Locator(Protocol):
    def locate(self, row: int) -> str:
        """Say where a row is, as in `edges.csv, line 12`."""


class TablePiece(Locator, Protocol):
    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        """Return the columns at these positions. An empty cell is null."""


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
    #: Whether a comment above the rows calls the network directed, as SNAP's do.
    says_directed: bool = False
    #: The first rows of a text file.
    sample: Sequence[Sequence[str]] = ()
    #: What `export` noted in a Parquet file about the network.
    notes: Mapping[str, Any] = field(default_factory=dict)
    #: The positions of categorical columns whose categories have an order.
    ordered: frozenset[int] = frozenset()


def parse_notes(text: str | bytes) -> dict[str, Any]:
    """Read what `export` noted about a network. Raise ValueError if it is something else."""
    notes = json.loads(text)
    lists, dicts = ("layers", "directed"), ("attributes", "exact_nodes", "exact_layers")
    if (
        not isinstance(notes, dict)
        or not all(isinstance(notes.get(key, {}), dict) for key in dicts)
        or not all(isinstance(notes.get(key, []), list) for key in lists)
        or not all(isinstance(name, str | int) for key in lists for name in notes.get(key, []))
    ):
        raise ValueError("bigmlcd's notes in it are damaged")
    return notes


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


def check_names(piece: Locator, names: pa.Array, role: str, may_be_empty: bool = False) -> pa.Array:
    """Refuse missing names. Whole numbers that a data frame holds as floats become integers."""
    if pa.types.is_dictionary(names.type):
        names = names.dictionary_decode()
    if pa.types.is_nested(names.type):
        raise _not_names(piece, names, role)
    is_float = pa.types.is_floating(names.type)
    if (names.null_count or is_float) and not may_be_empty:
        missing = to_numpy(pc.is_null(names, nan_is_null=True), np.int8)
        if missing.any():
            where = piece.locate(int(missing.argmax()))
            raise InputError(f"{where}: the {role} is empty. Fill it in, or remove the row.")
    try:
        if not (pa.types.is_integer(names.type) or _is_bytes(names.type)):
            names[:1].cast(TEXT)
    except pa.ArrowNotImplementedError:
        raise _not_names(piece, names, role) from None
    try:
        if is_float and "layer" not in role:
            return names.cast(pa.int64())
        if _is_bytes(names.type):
            return names.cast(pa.large_string())
    except pa.ArrowInvalid:
        if not is_float:
            raise InputError(f"{piece.locate(0)}: the {role} column is not text.") from None
    return names


def _not_names(piece: Locator, names: pa.Array, role: str) -> InputError:
    return InputError(f"{piece.locate(0)}: the {role} is a {names.type}. Use text or integers.")


def _is_bytes(kind: pa.DataType) -> bool:
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind))


def read_weights(
    piece: Locator, column: pa.Array, role: str = "weight", signed: bool = False
) -> Floats:
    """Read finite numbers, of 0 or more unless `signed`."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    plain = with_decimal_points(piece, column, role)
    if (numbers := as_numbers(plain)) is None:
        row = first_failure(plain, as_numbers)
    else:
        good = np.isfinite(numbers) if signed else np.isfinite(numbers) & (numbers >= 0)
        if good.all():
            return numbers
        row = int(good.argmin())
    value = column[row].as_py()
    problem = "is empty" if value is None else f"is {str(value)[:40]!r}"
    if numbers is not None and np.isfinite(numbers[row]) and role == "weight":
        raise InputError(f"{piece.locate(row)}: the weight {problem}. {SIGNED_MEND}")
    raise InputError(
        f"{piece.locate(row)}: the {role} {problem}. "
        f"Give a finite number{' of 0 or more' * (not signed)}, or remove the row."
    )


def with_decimal_points(piece: Locator, column: pa.Array, role: str) -> pa.Array:
    """Respell numbers such as 1.234,5 for Arrow. What fits no spelling is left to fail there."""
    if column.type not in (pa.string(), TEXT):
        return column
    mark, dialect = getattr(piece, "decimal", None), getattr(piece, "dialect", None)
    if (fractions := getattr(piece, "fractions", None)) is not None:
        is_typed = pc.is_in(column, fractions)
        texts = pc.if_else(is_typed, text_scalar("0"), column)
        return pc.if_else(is_typed, column, _respell(piece, texts, role, mark, ".,"))
    has_semicolons = dialect is not None and dialect.delimiter == ";"
    if mark != "," and not has_semicolons and as_numbers(column) is not None:
        return column
    return _respell(piece, column, role, mark, "." if has_semicolons else ",")


def _respell(
    piece: Locator, column: pa.Array, role: str, mark: str | None, unlikely: str
) -> pa.Array:
    """`unlikely` has the marks that are not taken as decimal unless some number shows it."""
    fits = {mark: _matches(column, pattern) for mark, pattern in _SPELLINGS.items()}
    if mark is None:
        n_points, n_commas = (int((fits[a] & ~fits[b]).sum()) for a, b in (".,", ",."))
        mark = "," if n_commas > n_points else "."
        if not n_points and not n_commas:  # Whole numbers, and the likes of 1,234.
            mark = "," if unlikely == "." else "."
            doubtful = fits["."] & _matches(column, f"[{unlikely}]")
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


def as_numbers(column: pa.Array) -> Floats | None:
    try:
        return None if column.null_count else to_numpy(column, np.float64)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
