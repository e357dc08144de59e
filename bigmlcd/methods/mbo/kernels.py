"""Thresholding and scoring of many starts. Eigenvectors are *tiles*: eight rows of each in turn."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.lanes import WIDTH, add_scaled, load, repeat, store, where_greater
from bigmlcd.kernels.randomness import uniform


class Thresholding(NamedTuple):
    """One thresholding: row φ joins `communities[i]` for the largest φ · `weights[i]`."""

    communities: Longs
    weights: Floats
    #: A bound on how far the difference of two rows of weights has moved since the first step.
    drift: float


@lean
def draw_labels(keys: Longs, seed: int, n_communities: int, labels: Array) -> None:
    for row in range(len(keys)):
        labels[row] = int(uniform(seed, keys[row]) * n_communities)


@lean
def project(tiles: Array, labels: Array, sums: Floats) -> None:
    """Add UᵀΦ to `sums`, where U is the one-hot matrix of `labels`; the last column counts rows."""
    for row in range(len(labels)):
        _add_row(tiles, row // WIDTH, row % WIDTH, 1.0, sums, labels[row])


@lean
def threshold(
    tiles: Array,
    norms: Floats,
    rule: Thresholding,
    labels: Array,
    due: Floats,
    shift: Floats,
    room: Floats,
) -> int:
    """Apply a rule, add to `shift` what that changes in `project`, and count the moves.

    `norms` has the longest row of each tile. No winner in a tile can lose its lead before the
    drift reaches the tile's `due`, so the late steps, in which little moves, skip most tiles.
    """
    n_moved = 0
    for tile in range(len(tiles)):
        if due[tile] > rule.drift:
            continue
        _rank(tiles, tile, rule, room)
        lead = np.inf
        for lane in range(min(WIDTH, len(labels) - tile * WIDTH)):
            row, winner = tile * WIDTH + lane, rule.communities[int(room[0, lane])]
            lead = min(lead, room[1, lane])
            if winner != labels[row]:
                _add_row(tiles, tile, lane, -1.0, shift, labels[row])
                _add_row(tiles, tile, lane, 1.0, shift, winner)
                labels[row] = winner
                n_moved += 1
        due[tile] = rule.drift + lead / norms[tile]
    return n_moved


@inline
def _rank(tiles: Array, tile: int, rule: Thresholding, room: Floats) -> None:
    """Write each row's winner to `room[0]`, and its lead over the runner-up to `room[1]`."""
    n_rivals, n_pairs = rule.weights.shape
    podium = repeat(0.0), repeat(-np.inf), repeat(-np.inf)
    # Two sums at a time share their loads, and hide each other's latency.
    for first in range(0, n_rivals, 2):
        second = min(first + 1, n_rivals - 1)
        one = other = repeat(0.0)
        for pair in range(n_pairs):
            lanes = load(tiles, tile * tiles.shape[1] + pair)
            one = add_scaled(one, rule.weights[np.uint64(first), pair], lanes)
            other = add_scaled(other, rule.weights[np.uint64(second), pair], lanes)
        podium = _enter(podium, first, one)
        if second > first:
            podium = _enter(podium, second, other)
    store(room, 0, podium[0])
    store(room, 1, add_scaled(podium[1], -1.0, podium[2]))


@inline
def _enter(podium: Any, rival: int, score: Any) -> Any:
    winner, best, runner_up = podium
    return (
        where_greater(score, best, repeat(rival), winner),
        where_greater(score, best, score, best),
        where_greater(score, best, best, where_greater(score, runner_up, score, runner_up)),
    )


@inline
def _add_row(tiles: Array, tile: int, lane: int, sign: float, sums: Floats, label: int) -> None:
    n_pairs = sums.shape[1] - 1
    for pair in range(n_pairs):
        sums[label, pair] += sign * tiles[tile, pair, lane]
    sums[label, n_pairs] += sign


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
