"""Thresholding and scoring of many starts. Eigenvectors are *tiles*: eight rows of each in turn."""

import numpy as np

from bigmlcd.engine.arrays import Array, Csr, Floats, Ints, Longs
from bigmlcd.engine.jit import lean
from bigmlcd.engine.randomness import uniform
from bigmlcd.linalg.lanes import WIDTH, add_scaled, load, repeat, store, where_greater


@lean
def draw_labels(keys: Longs, seed: int, n_communities: int, labels: Array) -> None:
    for row in range(len(keys)):
        labels[row] = int(uniform(seed, keys[row]) * n_communities)


@lean
def project(tiles: Floats, labels: Array, sums: Floats) -> None:
    """Add UᵀΦ to `sums`, where U is the one-hot matrix of `labels`."""
    for row in range(len(labels)):
        for pair in range(sums.shape[1]):
            sums[labels[row], pair] += tiles[row // WIDTH, pair, row % WIDTH]


@lean
def threshold(tiles: Floats, weights: Floats, labels: Array, shift: Floats, winners: Floats) -> int:
    """Give each row the argmax of Φ `weights`ᵀ. Add the change of UᵀΦ to `shift`; count moves."""
    n_communities, n_pairs = weights.shape
    n_moved = 0
    for tile in range(len(tiles)):
        best, winner = repeat(-np.inf), repeat(0.0)
        # Two sums at a time share their loads, and hide each other's latency.
        for first in range(0, n_communities, 2):
            second = min(first + 1, n_communities - 1)
            one = other = repeat(0.0)
            for pair in range(n_pairs):
                lanes = load(tiles, tile * tiles.shape[1] + pair)
                one = add_scaled(one, weights[np.uint64(first), pair], lanes)
                other = add_scaled(other, weights[np.uint64(second), pair], lanes)
            winner = where_greater(one, best, repeat(first), winner)
            best = where_greater(one, best, one, best)
            winner = where_greater(other, best, repeat(second), winner)
            best = where_greater(other, best, other, best)
        store(winners, 0, winner)
        for lane in range(min(WIDTH, len(labels) - tile * WIDTH)):
            row = np.uint64(tile * WIDTH + lane)
            if winners[lane] != labels[row]:
                old, new = labels[row], np.uint64(winners[lane])
                for pair in range(n_pairs):
                    shift[old, pair] -= tiles[tile, pair, lane]
                    shift[new, pair] += tiles[tile, pair, lane]
                labels[row] = new
                n_moved += 1
    return n_moved


@lean
def add_weight_inside(arcs: Csr, labels: Array, inside: Floats) -> None:
    """Add, for each column of `labels`, the weight of the arcs within its communities."""
    for row in range(len(arcs.indptr) - 1):
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            weight = arcs.weights[arc] if len(arcs.weights) else 1.0
            own, other = np.uint64(row), np.uint64(arcs.indices[arc])
            for start in range(len(inside)):
                inside[start] += weight if labels[own, start] == labels[other, start] else 0.0


@lean
def add_copies_together(
    node_ptr: Longs, labels: Array, omega: float, seen: Longs, inside: Floats
) -> None:
    """Add the categorical coupling within communities. `seen` is a zero for each community."""
    for node in range(len(node_ptr) - 1):
        for start in range(len(inside)):
            for row in range(node_ptr[node], node_ptr[node + 1]):
                inside[start] += 2 * omega * seen[labels[row, start]]
                seen[labels[row, start]] += 1
            for row in range(node_ptr[node], node_ptr[node + 1]):
                seen[labels[row, start]] = 0


@lean
def add_volumes(layers: Ints, strength: Floats, labels: Array, volumes: Floats) -> None:
    for row in range(len(layers)):
        for start in range(labels.shape[1]):
            volumes[layers[row], start, labels[row, start]] += strength[row]
