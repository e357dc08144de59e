"""Small operations on a label for every row. They allocate little, since rows are many."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, join, number_keys, sum_by_key
from bigmlcd.kernels.jit import lean

# NumPy turns 32-bit indices into 64-bit ones, so long arrays are indexed in pieces of this length.
_PIECE = 2**20


class Ranked(NamedTuple):
    """Communities numbered from 0: largest first, and then by their first row."""

    labels: Ints
    sizes: Ints


def rank_labels(labels: Ints) -> Ranked:
    """Renumber labels in place."""
    sizes = count_labels(*renumber(labels))
    order = np.argsort(-sizes, kind="stable")
    ranks = np.empty_like(sizes)
    ranks[order] = np.arange(len(sizes))
    return Ranked(look_up(ranks, labels, out=labels), sizes[order])


def renumber(labels: Ints) -> tuple[Ints, int]:
    """Number labels from 0 in place, in order of appearance. Return them, and their count."""
    numbers = np.full(int(labels.max()) + 1, -1, np.int32)
    return labels, _renumber(labels, numbers)


def number_pairs(first: Array, second: Array) -> Ints:
    """Number the distinct pairs of two non-negative columns."""
    return number_keys(first.astype(np.int64) * (int(second.max()) + 1) + second)[1]


def count_overlaps(first: Ints, second: Ints) -> tuple[Longs, Longs, Floats]:
    """Return each pair of labels that some rows have, and how many. Negative ones are left out."""
    width, found = int(second.max(initial=0)) + 1, []
    for start in range(0, len(first), _PIECE):
        one, other = first[start : start + _PIECE], second[start : start + _PIECE]
        cells = (one.astype(np.int64) * width + other)[(one >= 0) & (other >= 0)]
        found.append(sum_by_key(cells, np.ones(len(cells))))
    cells, counts = sum_by_key(
        join((x for x, _ in found), np.int64), join((x for _, x in found), np.float64)
    )
    return cells // width, cells % width, counts


def count_nodes(node_ptr: Ints, labels: Ints) -> Ints:
    """Return how many distinct nodes have each label."""
    units = unit_labels(node_ptr, labels)
    return count_labels(by_cluster(labels, units, int(units.max()) + 1), int(labels.max()) + 1)


def spread_to_nodes(node_ptr: Ints, labels: Ints) -> Ints:
    """Give all rows of a node the highest label that one of them has."""
    copies = np.diff(node_ptr)
    return np.repeat(np.maximum.reduceat(labels, node_ptr[:-1][copies > 0]), copies[copies > 0])


def count_labels(labels: Ints, n_labels: int) -> Ints:
    sizes = np.zeros(n_labels, np.int32)
    _count(labels, sizes)
    return sizes


def sum_by_label(values: Floats, labels: Ints, n_labels: int) -> Floats:
    """Sum the values of the rows. Without any values, the sums are 0."""
    sums = np.zeros(n_labels)
    _add(values, labels, sums)
    return sums


def look_up(values: Array, places: Ints, out: Array | None = None) -> Array:
    """Return `values[places]`. `out` may be `places`."""
    out = np.empty(len(places), values.dtype) if out is None else out
    for start in range(0, len(places), _PIECE):
        out[start : start + _PIECE] = values[places[start : start + _PIECE]]
    return out


def by_cluster(values: Array, clusters: Ints, n_clusters: int) -> Array:
    """Return the value of each cluster, all of whose rows have the same."""
    out = np.empty(n_clusters, values.dtype)
    for start in range(0, len(values), _PIECE):
        out[clusters[start : start + _PIECE]] = values[start : start + _PIECE]
    return out


def node_labels(node_ptr: Ints) -> Ints:
    """Give the rows of each node a label of their own."""
    copies = np.diff(node_ptr)
    copies = copies[copies > 0]
    return np.repeat(np.arange(len(copies), dtype=np.int32), copies)


def unit_labels(node_ptr: Ints, labels: Ints) -> Ints:
    """Give a label of their own to the rows of each node that share a label."""
    units, latest = np.empty_like(labels), np.full(int(labels.max()) + 1, -1, np.int32)
    _number_units(node_ptr, labels, latest, units)
    return units


@lean
def _renumber(labels: Ints, numbers: Ints) -> int:
    count = 0
    for row in range(len(labels)):
        if numbers[labels[row]] < 0:
            numbers[labels[row]] = count
            count += 1
        labels[row] = numbers[labels[row]]
    return count


@lean
def _count(labels: Ints, sizes: Ints) -> None:
    for label in labels:
        sizes[label] += 1


@lean
def _add(values: Floats, labels: Ints, sums: Floats) -> None:
    for row in range(len(values)):
        sums[labels[row]] += values[row]


@lean
def _number_units(node_ptr: Ints, labels: Ints, latest: Ints, units: Ints) -> None:
    count = 0
    for node in range(len(node_ptr) - 1):
        before = count
        for row in range(node_ptr[node], node_ptr[node + 1]):
            if latest[labels[row]] < before:
                latest[labels[row]] = count
                count += 1
            units[row] = latest[labels[row]]
