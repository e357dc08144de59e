"""Exact nearest neighbours of a range of points, without an n × n matrix."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats, Ints
from bigmlcd.kernels.jit import lean

# Beyond this, a k-d tree visits most points anyway, and matrix products are faster.
_MOST_TREE_DIMENSIONS = 12
_TILE_ROWS, _TILE_COLUMNS = 256, 2048


class SearchIndex(NamedTuple):
    points: Floats
    #: SciPy's k-d tree, or None to compare all pairs, a tile at a time.
    tree: Any


def make_index(points: Floats) -> SearchIndex:
    if points.shape[1] > _MOST_TREE_DIMENSIONS:
        return SearchIndex(points, None)
    from scipy.spatial import KDTree

    return SearchIndex(points, KDTree(points, leafsize=24, balanced_tree=False))


def find_nearest(index: SearchIndex, first: int, stop: int, k: int) -> Ints:
    """Return the `k` nearest other points of each point from `first` to `stop`."""
    if index.tree is None:
        return _compare_all(index.points, first, stop, k)
    found = index.tree.query(index.points[first:stop], range(1, k + 2))[1].astype(np.int32)
    is_own = found == np.arange(first, stop)[:, None]
    is_own[:, -1] |= ~is_own.any(axis=1)
    return np.reshape(found[~is_own], (stop - first, k))


def _compare_all(points: Floats, first: int, stop: int, k: int) -> Ints:
    halves = np.einsum("ij,ij->i", points, points) / 2
    found, costs = np.zeros((stop - first, k), np.int32), np.full((stop - first, k), np.inf)
    for top in range(first, stop, _TILE_ROWS):
        own, rows = points[top : min(top + _TILE_ROWS, stop)], top - first
        for left in range(0, len(points), _TILE_COLUMNS):
            products = own @ points[left : left + _TILE_COLUMNS].T
            _keep_nearest(products, halves[left:], top, left, found[rows:], costs[rows:])
    return found


@lean
def _keep_nearest(
    products: Floats, halves: Floats, top: int, left: int, found: Ints, costs: Floats
) -> None:
    """Merge a tile into lists sorted by |y|² / 2 − x·y, which rises with the distance from x."""
    last = found.shape[1] - 1
    for row in range(products.shape[0]):
        for column in range(products.shape[1]):
            cost = halves[column] - products[row, column]
            if cost < costs[row, last] and left + column != top + row:
                place = last
                while place > 0 and costs[row, place - 1] > cost:
                    costs[row, place] = costs[row, place - 1]
                    found[row, place] = found[row, place - 1]
                    place -= 1
                costs[row, place], found[row, place] = cost, left + column
