"""Columns of any Arrow type as plain numbers, times or text."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.store.arrow import TEXT, concatenate, from_strings

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_BRACKETS = {"left": ("[", ")"), "right": ("(", "]"), "both": ("[", "]"), "neither": ("(", ")")}


def plain_columns(table: pa.Table) -> list[pa.Array]:
    return [
        plain_column(column.chunk(0) if column.num_chunks == 1 else _joined(column), field.metadata)
        for column, field in zip(table.columns, table.schema, strict=True)
    ]


def _joined(column: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        # Chunks may differ in their categories, and Arrow cannot unify every type of them.
        chunks = [*map(plain_column, column.chunks)] or [pa.nulls(0)]
        return pa.concat_arrays(chunks)
    return column.combine_chunks()


def plain_column(column: pa.Array, metadata: dict[bytes, bytes] | None = None) -> pa.Array:
    """Spell periods, intervals, durations and UUIDs as people do, and undo Arrow's encodings.

    An extension type that no library has registered shows only in its field's `metadata`.
    """
    extension = (metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    details = (metadata or {}).get(b"ARROW:extension:metadata", b"{}")
    if pa.types.is_dictionary(column.type):
        values = plain_column(column.dictionary, metadata)
        return pa.DictionaryArray.from_arrays(column.indices, values)
    if isinstance(column.type, pa.BaseExtensionType):
        extension = column.type.extension_name
        if extension.startswith("pandas."):
            details = column.type.__arrow_ext_serialize__()
        column = column.storage
    if extension == "pandas.period":
        return _spell_periods(column, json.loads(details)["freq"])
    if extension == "pandas.interval":
        opening, closing = _BRACKETS[json.loads(details)["closed"]]
        left, right = column.flatten()
        return concatenate(opening, left, ", ", right, closing)
    if extension == "arrow.uuid":
        return _spell(column, lambda value: str(UUID(bytes=value)))
    if pa.types.is_run_end_encoded(column.type):
        return plain_column(pc.run_end_decode(column))
    if pa.types.is_fixed_size_binary(column.type):
        return _spell(column, _spell_bytes)
    if pa.types.is_duration(column.type):
        return _spell(column.cast(pa.int64()), partial(_spell_duration, column.type.unit))
    if pa.types.is_decimal(column.type) and column.type.bit_width < 128:
        return column.cast(pa.decimal128(column.type.precision, column.type.scale))
    if pa.types.is_float16(column.type):
        return column.cast(pa.float64())
    if column.type == pa.binary_view():
        return column.cast(pa.large_binary())
    # Polars hands over string views, for which Arrow has few kernels.
    return column.cast(TEXT) if column.type == pa.string_view() else column


def _spell(column: pa.Array, spell: Callable[[Any], str]) -> pa.Array:
    coded = column.dictionary_encode()
    return from_strings([*map(spell, coded.dictionary.to_pylist())]).take(coded.indices)


def _spell_bytes(value: bytes) -> str:
    return value.decode() if value.isascii() and value.decode().isprintable() else value.hex()


def _spell_duration(unit: str, count: int) -> str:
    """As in 2 days 03:00:00, or -1 days 23:00:00 for an hour before."""
    seconds, fraction = divmod(count * 10**9 // _PER_SECOND[unit], 10**9)
    days, seconds = divmod(seconds, 86_400)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{days} days {clock}" + f".{fraction:09}".rstrip("0") * bool(fraction)


def _spell_periods(ordinals: pa.Array, frequency: str) -> pa.Array:
    try:
        import pandas
    except ImportError:
        raise InputError("A column holds pandas periods. Install bigmlcd[pandas].") from None
    return _spell(ordinals, lambda number: str(pandas.Period(ordinal=number, freq=frequency)))


def ordered_columns(schema: pa.Schema) -> frozenset[int]:
    """Return the positions of the categorical columns whose categories have an order."""
    return frozenset(
        i for i, kind in enumerate(schema.types) if pa.types.is_dictionary(kind) and kind.ordered
    )
