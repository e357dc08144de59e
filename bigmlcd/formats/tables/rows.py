"""The rows of an edge table as batches: what each task does with its piece."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.formats.batches import Reader, both_ways
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import read_counting
from bigmlcd.formats.tables.periods import cut_times
from bigmlcd.formats.tables.table import Table, TablePiece, check_names, read_weights
from bigmlcd.store.arrow import TEXT, from_numpy, from_strings, text_scalar, to_flags
from bigmlcd.store.source import Batch


@dataclass(frozen=True)
class _Meaning:
    roles: Mapping[str, int]
    #: The layer of all rows, if no column has it.
    layer: str | None
    period: str | float | None
    date_order: str | None
    signed: bool
    directed: bool


def row_readers(
    table: Table, roles: Mapping[str, int], layer: str | None, options: ReadOptions
) -> list[Reader]:
    meaning = _Meaning(
        roles, layer, options.period, options.date_order, options.signed, options.directed
    )
    above = table.n_lines_above
    return [partial(_read, meaning, x, above * (i == 0)) for i, x in enumerate(table.pieces)]


def _read(meaning: _Meaning, piece: TablePiece, n_lines_above: int) -> Batch:
    cells, skipped = read_counting(piece, list(meaning.roles.values()))
    skipped += Counter({"lines above the table": n_lines_above})
    read: dict[str, pa.Array] = dict(zip(meaning.roles, cells, strict=True))
    direction = read.pop("direction", None)
    if meaning.layer is not None:
        read["layer"] = pa.repeat(text_scalar(meaning.layer), len(cells[0]))
    for role, column in read.items():
        if role == "weight":
            read[role] = from_numpy(read_weights(piece, column, signed=meaning.signed))
        elif role == "target_layer":
            read[role] = _target_layers(piece, column, read["layer"])
        else:  # In a table of nodes, a layer may be empty.
            read[role] = check_names(piece, column, role, role == "layer" and "target" not in read)
    for role in ("layer", "target_layer") if meaning.period or meaning.date_order else ():
        if role in read:
            read[role] = cut_times(piece, read[role], meaning.period, meaning.date_order)
    if direction is None:
        return Batch(**read, skipped=skipped)
    is_arc = to_flags(pc.match_substring_regex(direction.cast(TEXT), "(?i)^directed$"))
    if meaning.directed:
        return both_ways(Batch(**read, skipped=skipped), ~is_arc)
    skipped["directed rows read as undirected"] = int(is_arc.sum())
    return Batch(**read, skipped=skipped)


def _target_layers(piece: TablePiece, column: pa.Array, layers: pa.Array) -> pa.Array:
    """Where it is empty or NaN, an edge stays in its layer.

    pandas turns a column of integers with gaps into floats, and writes those as 1.0.
    """
    column = check_names(piece, column, "target_layer", may_be_empty=True)
    if column.type in (pa.string(), TEXT):
        is_nan = pc.is_in(column.cast(TEXT), from_strings(["nan", "NaN"]))
        column = pc.if_else(is_nan, pa.nulls(1, column.type)[0], column)
        if column.null_count and not pc.any(pc.match_substring(layers.cast(TEXT), ".")).as_py():
            column = pc.replace_substring_regex(column, r"^(-?\d+)\.0$", r"\1")
    elif pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), pa.nulls(1, column.type)[0], column)
    if column.null_count == len(column):
        return pa.nulls(len(column), layers.type)
    if pa.types.is_floating(column.type) and pa.types.is_integer(layers.type):
        with suppress(pa.ArrowInvalid):
            return column.cast(layers.type)
    return column
