"""The assignment problem on a sparse table: match rows to columns for the largest total weight.

SciPy's sparse solver takes time rows × columns, however few the cells. So it is only given small
problems: clear winners are settled first, and the rest falls apart into connected groups.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Flags, Floats, Longs, join

#: The most rows in one connected group that are matched exactly.
MOST_ENTANGLED_ROWS = 2**14
# Small groups share a call of the solver, up to about this many rows.
_ROWS_IN_A_BATCH = 2**10
# The solver can cycle on rounding errors, so weights become whole numbers of this many bits.
_WEIGHT_BITS = 36


class Assignment(NamedTuple):
    #: Places in the given arrays, ascending.
    cells: Longs
    #: False if a group had more than `MOST_ENTANGLED_ROWS` rows, and was matched in batches.
    is_exact: bool


def best_assignment(rows: Array, columns: Array, weights: Array) -> tuple[Array, Array]:
    """Return the rows and columns of a maximum-weight matching, which need not be full.

    Rows and columns are any integers, and no cell is given twice. A cell of weight 0 or less is
    never matched. See `Assignment` for the one limit.
    """
    cells = assign_cells(rows, columns, weights).cells
    return rows[cells], columns[cells]


def assign_cells(rows: Array, columns: Array, weights: Array) -> Assignment:
    """Solve as `best_assignment` does, and say which cells were chosen."""
    places = np.flatnonzero(weights > 0)
    rows, columns = (np.unique(x[places], return_inverse=True)[1] for x in (rows, columns))
    weights = weights[places].astype(np.float64)
    row_is_free, column_is_free = np.ones((2, len(places)), np.bool_)
    chosen, is_exact = [np.flatnonzero(clear_winners(rows, columns, weights))], True
    row_is_free[rows[chosen[0]]] = column_is_free[columns[chosen[0]]] = False
    rest = np.flatnonzero(row_is_free[rows] & column_is_free[columns])
    for batch, is_whole in _batches(rows[rest], columns[rest], weights[rest]):
        cells = rest[batch][column_is_free[columns[rest[batch]]]]
        chosen.append(cells[_solve(rows[cells], columns[cells], weights[cells])])
        column_is_free[columns[chosen[-1]]] = False
        is_exact &= is_whole
    return Assignment(places[np.sort(join(chosen, np.int64))], is_exact)


def clear_winners(rows: Array, columns: Array, weights: Array) -> Flags:
    """Flag the cells that outweigh the runners-up of their row and of their column together.

    Those are in every best matching.
    """
    return np.asarray(weights > _runner_up(rows, weights) + _runner_up(columns, weights))


def ranks_within(groups: Array, weights: Array) -> Longs:
    """Number each group's cells from its heaviest."""
    order = np.lexsort((-weights, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _runner_up(groups: Array, weights: Array) -> Floats:
    """Return, for each cell, the second largest weight of its group."""
    seconds = np.bincount(groups, weights * (ranks_within(groups, weights) == 1))
    return np.asarray(seconds[groups], np.float64)


def _batches(rows: Longs, columns: Longs, weights: Floats) -> Iterator[tuple[Longs, bool]]:
    """Yield the cells of some rows, and whether those rows make whole connected groups."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not len(rows):
        return
    rows = np.unique(rows, return_inverse=True)[1]
    n_rows = int(rows.max()) + 1
    size = n_rows + int(columns.max()) + 1
    links = coo_array((weights, (rows, n_rows + columns)), shape=(size, size))
    groups = connected_components(links, directed=False)[1][:n_rows]
    heaviest = np.zeros(n_rows)
    np.maximum.at(heaviest, rows, weights)
    sizes = np.bincount(groups)
    is_whole = sizes[groups] <= MOST_ENTANGLED_ROWS
    # In a group that is too large, the rows with the heaviest cells choose first.
    places = (np.cumsum(sizes) - sizes)[groups] + ~is_whole * ranks_within(groups, heaviest)
    batches = (places // _ROWS_IN_A_BATCH)[rows]
    order = np.argsort(batches, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
        yield cells, bool(is_whole[rows[cells]].all())


def _solve(rows: Longs, columns: Longs, weights: Floats) -> Flags:
    """Flag the cells of a best matching."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    if not len(rows):
        return np.zeros(0, np.bool_)
    rows, columns = (np.unique(x, return_inverse=True)[1] for x in (rows, columns))
    n_rows, n_columns = int(rows.max()) + 1, int(columns.max()) + 1
    gains = np.ceil(np.ldexp(weights, _WEIGHT_BITS - math.frexp(weights.max())[1]))
    # The solver matches every row, so each gets a spare column that gains nothing.
    spare = np.arange(n_rows)
    costs = 2.0**_WEIGHT_BITS + 1 - np.r_[gains, np.zeros(n_rows)]
    cells = np.array([np.r_[rows, spare], np.r_[columns, n_columns + spare]], np.int32)
    table = csr_array((costs, tuple(cells)), shape=(n_rows, n_columns + n_rows))
    return np.asarray(min_weight_full_bipartite_matching(table)[1][rows] == columns)
