"""Adjacency matrices of any origin, as parts that list their entries, turned into a source."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats import bipartite
from bigmlcd.formats.batches import Reader
from bigmlcd.formats.limits import count_is_credible
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.table import SIGNED_MEND
from bigmlcd.kernels.arrays import Array, Floats, Longs
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, from_numpy, text_scalar
from bigmlcd.store.format.layers import check_layer_count, list_some
from bigmlcd.store.source import Batch, EdgeSource

# What rounding leaves between the two halves of a symmetric matrix, relative to the entries: in
# double precision, and in single.
_ROUNDING, _SINGLE_ROUNDING = 1e-9, 5e-7
# Logarithms are summed as whole multiples of this, so that the sum adds no rounding of its own.
_LOG_UNIT = 2.0**-40

Names: TypeAlias = range | pa.Array


class Entries(NamedTuple):
    """Rows and columns count from 0."""

    rows: Array
    columns: Array
    values: Array


@dataclass(frozen=True)
class Matrix:
    layer: str
    #: How an error names it.
    name: str
    row_names: Names
    column_names: Names
    #: Each must pickle.
    parts: Sequence[Callable[[], Entries]]
    #: Whether its columns are other nodes than its rows.
    has_two_sides: bool = False
    #: Whether the parts list one triangle of a symmetric matrix.
    is_half: bool = False
    #: Whether each row is a state node of the layer, even without an entry.
    is_complete: bool = False
    #: How many entries the file says that it has.
    n_stated: int | None = None


class _Survey(NamedTuple):
    n_above: int
    n_below: int
    n_entries: int
    is_symmetric: bool


class _Meaning(NamedTuple):
    """How a task turns entries into edges."""

    layer: str
    row_names: Names
    column_names: Names
    marks_targets: bool
    #: Whether the entries below the diagonal repeat those above it.
    drops_lower: bool
    #: An undirected loop of weight w puts 2w on the diagonal.
    halves_loops: bool
    mirrors: bool
    #: Whether rows and columns have one array of names, which edges can point into.
    stays_coded: bool


def open_entries(
    name: str, description: str, matrices: Sequence[Matrix], options: ReadOptions, piece_rows: int
) -> EdgeSource:
    """A symmetric matrix is undirected, and any other is directed from row to column."""
    check_layer_count(len(matrices))
    two_sides = options.bipartite or any(matrix.has_two_sides for matrix in matrices)
    marks = two_sides and _sides_share_names(matrices)
    pieces: list[Reader] = []
    directed, triangles, declared, n_rows = [], [], set(), 0
    for matrix in matrices:
        survey = _survey(matrix, options.signed)
        is_symmetric = not two_sides and (matrix.is_half or survey.is_symmetric)
        if options.directed or not (is_symmetric or two_sides or options.undirected):
            directed.append(matrix.layer)
            triangles += [matrix.layer] * (not (survey.n_above and survey.n_below))
        is_plain = not two_sides and matrix.layer not in directed[-1:]
        meaning = _Meaning(
            *(matrix.layer, matrix.row_names, matrix.column_names, marks),
            drops_lower=is_plain and is_symmetric and not matrix.is_half,
            halves_loops=is_plain,
            mirrors=matrix.is_half and not is_plain,
            stays_coded=not two_sides and not isinstance(matrix.row_names, range),
        )
        pieces += [partial(_read_edges, part, meaning) for part in matrix.parts]
        n_rows += survey.n_entries - survey.n_below * meaning.drops_lower
        sides = [(matrix.row_names, False), *[(matrix.column_names, marks)] * two_sides]
        for names, marked in sides:
            layer = matrix.layer if matrix.is_complete else None
            key = (names if isinstance(names, range) else id(names), marked, layer)
            if key not in declared and count_is_credible(name, len(names), survey.n_entries):
                pieces += name_readers(names, piece_rows, layer, marked)
                n_rows += len(names)
            declared.add(key)
    if directed and not options.directed:
        description += f"; not symmetric, so directed: layer {list_some(directed)}"
        if triangles:
            log.warning(
                "%s: layer %s fills one triangle only, and was read as directed. If it is half of "
                "a symmetric matrix, give --undirected.",
                *(name, list_some(triangles)),
            )
    source = EdgeSource(
        name, pieces, n_rows, description, frozenset(directed), [m.layer for m in matrices], True
    )
    if not two_sides:
        return source
    description += "; bipartite, from rows to columns" + f": {bipartite.MARKED}" * marks
    facts = [bipartite.BIPARTITE, *[bipartite.IS_MARKED] * marks]
    return replace(source, description=description, attributes=dict.fromkeys(facts, True))


def name_readers(
    names: Names, piece_rows: int, layer: str | None = None, marked: bool = False
) -> list[Reader]:
    """Declare nodes, or the state nodes of a layer, so that those without an edge exist too."""
    parts = (names[start : start + piece_rows] for start in range(0, len(names), piece_rows))
    # A slice would take its whole array along to a worker.
    copies = (part if isinstance(part, range) else pa.concat_arrays([part]) for part in parts)
    return [partial(_read_names, part, layer, marked) for part in copies]


def _read_names(names: Names, layer: str | None, marked: bool) -> Batch:
    nodes = _pick(names, np.arange(len(names)))
    layers = None if layer is None else pa.repeat(text_scalar(layer), len(nodes))
    return Batch(bipartite.mark(nodes) if marked else nodes, layer=layers)


def _pick(names: Names, places: Array) -> pa.Array:
    if isinstance(names, range):
        return from_numpy(places.astype(np.int64) + names.start)
    return names.take(from_numpy(places))


def _code(names: Names, places: Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(from_numpy(places.astype(np.int32)), names)


def _sides_share_names(matrices: Sequence[Matrix]) -> bool:
    rows: list[Any] = [m.row_names for m in matrices]
    columns: list[Any] = [m.column_names for m in matrices]
    if any(isinstance(names, range) for names in rows + columns):
        return True
    one, other = (pa.concat_arrays([x.cast(TEXT) for x in side]) for side in (rows, columns))
    return bool(pc.any(pc.is_in(one, other)).as_py())


def _read_edges(part: Callable[[], Entries], meaning: _Meaning) -> Batch:
    rows, columns, values = part()
    kept = (values != 0) & (rows <= columns) if meaning.drops_lower else values != 0
    rows, columns, weights = rows[kept], columns[kept], values[kept].astype(np.float64)
    if meaning.halves_loops:
        weights[rows == columns] /= 2
    if meaning.mirrors:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        weights = np.append(weights, weights[off])
    pick = _code if meaning.stays_coded else _pick
    sources, targets = pick(meaning.row_names, rows), pick(meaning.column_names, columns)
    if meaning.marks_targets:
        sources, targets = sources.cast(TEXT), bipartite.mark(targets)
    layers = pa.repeat(text_scalar(meaning.layer), len(rows))
    return Batch(sources, targets, layers, weight=from_numpy(weights))


def _survey(matrix: Matrix, signed: bool) -> _Survey:
    """Check every entry, and compare the two triangles without holding either."""
    counts, n_listed = np.zeros(7, np.int64), 0
    for part in matrix.parts:
        given = part()
        rows, columns = (np.require(x, np.int64, ["C", "W"]) for x in given[:2])
        values = np.require(given.values, np.float64, ["C", "W"])
        _check(matrix, Entries(rows, columns, values), signed)
        _compare_triangles(rows, columns, values, counts)
        n_listed += len(values)
    if matrix.n_stated not in (None, n_listed):
        raise InputError(
            f"{matrix.name} states {matrix.n_stated:,} entries and has {n_listed:,}. Copy it "
            "again, or mend its size line."
        )
    n_above, n_below, n_entries, checksum, balance, n_fractions, n_doubles = counts.tolist()
    rounding = _SINGLE_ROUNDING if n_fractions and not n_doubles else _ROUNDING
    is_symmetric = not checksum and abs(balance) * _LOG_UNIT <= rounding * math.sqrt(n_entries)
    return _Survey(n_above, n_below, n_entries, is_symmetric)


def _check(matrix: Matrix, entries: Entries, signed: bool) -> None:
    rows, columns, values = entries
    shape = len(matrix.row_names), len(matrix.column_names)
    for places, size in zip((rows, columns), shape, strict=True):
        if len(places) and not 0 <= places.min() <= places.max() < size:
            raise InputError(f"{matrix.name} has entries outside its {shape} shape. Save it again.")
    good = np.isfinite(values) if signed else np.isfinite(values) & (values >= 0)
    if not good.all():
        at = int(good.argmin())
        row = _pick(matrix.row_names, rows[at : at + 1])[0]
        column = _pick(matrix.column_names, columns[at : at + 1])[0]
        mend = SIGNED_MEND if np.isfinite(values[at]) else "Give a finite number; 0 is no edge."
        raise InputError(
            f"{matrix.name}, row {row}, column {column}: the weight is {values[at]}. {mend}"
        )


@lean
def _compare_triangles(rows: Longs, columns: Longs, values: Floats, counts: Longs) -> None:
    """Add to `counts`: entries above, below and in all; two balances; fractions; and doubles.

    A balance is a sum above the diagonal less the same below it: first of a hash of each pair and
    its sign, then of r log|value|, where r is random for each pair. Both are 0 for a symmetric
    matrix, and all but never for another. A double is a value that single precision cannot hold.
    """
    for k in range(len(values)):
        if values[k] == 0:
            continue
        counts[2] += 1
        counts[5] += values[k] != np.floor(values[k])
        counts[6] += values[k] != np.float32(values[k])
        if rows[k] != columns[k]:
            low, high = min(rows[k], columns[k]), max(rows[k], columns[k])
            bits = random_bits(random_bits(low, 1), 2 * high + (values[k] < 0))
            side = 1 if rows[k] < columns[k] else -1
            counts[0 if side > 0 else 1] += 1
            counts[3] += side * np.int64(bits >> np.uint64(32))
            factor = (1 + (bits & np.uint64(0xFFFFF)) / 2**20) / _LOG_UNIT
            counts[4] += side * np.int64(factor * math.log(abs(values[k])))
