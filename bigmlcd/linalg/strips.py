"""A block's arcs in strips of columns, so that a product reads its panel from the cache.

An arc stays within its layer. So rows are renumbered by layer, and a strip of columns then meets
only the rows of one layer or a few.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from bigmlcd.blocks.ghosted import Block
from bigmlcd.engine.halo import ghost_selections
from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, empty_lines, group_by
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.lanes import WIDTH, add_scaled, load, store

# A strip of a panel takes 4 or 8 MB. Narrower ones pass over the sums too often.
_STRIP_COLUMNS = 2**17
# With fewer strips than this, the whole panel stays in the cache.
_FEWEST_STRIPS = 4
# How many arcs ahead their rows are asked for. This loop does so little that it takes many.
_ARCS_AHEAD = 64
# Rows of up to this many arcs are summed in a panel's own precision, which halves the traffic of
# singles. A hub's sum would lose its small terms.
_MOST_ARCS_IN_SINGLES = 64


class Strips(NamedTuple):
    """Arcs by strip and then by row, in the new numbers."""

    #: The new number of each of the block's rows, and then of each ghost.
    places: Ints
    rows: Ints
    columns: Ints
    #: Empty when every weight is 1.
    weights: Floats
    #: Where each strip's arcs start.
    starts: Longs
    has_hubs: bool


def cut_strips(block: Block) -> Strips | None:
    """Return None if the arcs' own order is as good: in a small block, or in one of an image."""
    arcs, n_own, n_ghosts = block.arcs, len(block.keys), block.halo.n_ghosts
    if n_own + n_ghosts < _FEWEST_STRIPS * _STRIP_COLUMNS:
        return None
    rows = arcs.row_of_entries()
    if 2 * np.count_nonzero(abs(arcs.indices - rows) < _STRIP_COLUMNS) >= len(rows):
        return None
    layers = np.zeros(n_own + n_ghosts, np.int32)
    layers[arcs.indices] = block.layers[rows]
    layers[:n_own] = block.layers
    n_layers = int(layers.max()) + 1
    layers[n_own:] += n_layers
    places = np.empty_like(layers)
    places[group_by(layers, 2 * n_layers)[1]] = np.arange(len(places))
    rows, columns = places[rows], places[arcs.indices]
    starts, order = group_by(columns // _STRIP_COLUMNS, len(places) // _STRIP_COLUMNS + 1)
    weights = arcs.weights[order] if len(arcs.weights) else arcs.weights
    has_hubs = bool(np.diff(arcs.indptr).max() > _MOST_ARCS_IN_SINGLES)
    return Strips(places, rows[order], columns[order], weights, starts, has_hubs)


def multiply_strips(
    strips: Strips, x: Array, inbox: Mapping[int, Array], dtype: DTypeLike
) -> tuple[Array, Array]:
    """Return `x` with its ghosts, and the product of the arcs with it, both in the new numbers.

    The product has at least the precision of `dtype`.
    """
    known, start = empty_lines(len(strips.places), WIDTH, x.dtype), 0
    for values, rows in ghost_selections(x, inbox):
        _place_rows(values, rows, strips.places[start : (start := start + len(rows))], known)
    sums = empty_lines(len(x), WIDTH, np.float64 if strips.has_hubs else dtype)
    sums[:] = 0
    _add_arcs(strips, known, sums)
    return known, sums


@lean
def _place_rows(values: Array, rows: Ints, places: Ints, known: Array) -> None:
    for i in range(len(rows)):
        store(known, places[i], load(values, rows[i]))


@lean
def _add_arcs(strips: Strips, known: Array, sums: Array) -> None:
    rows, columns, last = strips.rows, strips.columns, np.uint64(len(strips.rows) - 1)
    for strip in range(len(strips.starts) - 1):
        # Memory gives a strip far sooner in order than in the order of its arcs.
        for column in range(strip * _STRIP_COLUMNS, min((strip + 1) * _STRIP_COLUMNS, len(known))):
            prefetch(known, column * WIDTH)
        for arc in range(np.uint64(strips.starts[strip]), np.uint64(strips.starts[strip + 1])):
            row, soon = rows[arc], min(arc + np.uint64(_ARCS_AHEAD), last)
            prefetch(known, np.int64(columns[soon]) * WIDTH)
            prefetch(sums, np.int64(rows[soon]) * WIDTH)
            weight = strips.weights[arc] if len(strips.weights) else 1.0
            store(sums, row, add_scaled(load(sums, row), weight, load(known, columns[arc])))
