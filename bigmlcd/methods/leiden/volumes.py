"""The null model: each community's strength in each layer, and what it costs to join one."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean

# A plain array is used until it is this many times larger than the entries that it holds.
_DENSE_WASTE = 12
_DENSE_SIZE = 2**14


class Null(NamedTuple):
    """The expected weight inside a community is Σ_s factors[s] × K[s] × K[partners[s]].

    An undirected layer has one slot, its own partner. A directed one has two: out and in.
    """

    factors: Floats
    partners: Ints

    def sharpened(self, factor: float) -> "Null":
        return Null(self.factors * factor, self.partners)


class Table(NamedTuple):
    """K by community × n_slots + slot: a plain array, or a hash table if there are `keys`."""

    values: Floats
    keys: Longs
    n_slots: int
    #: How many more keys fit, as an array of one.
    room: Longs


def make_table(volumes: Csr, owners: Ints, n_labels: int, n_slots: int, n_moving: int) -> Table:
    """Add each row of `volumes` to its owner, with room for `n_moving` entries to move twice."""
    n_keys = len(volumes.indices) + 2 * n_moving + 1
    if n_labels * n_slots <= _DENSE_WASTE * (n_keys - n_moving) // 2 + _DENSE_SIZE:
        table = Table(
            np.zeros(n_labels * n_slots), np.empty(0, np.int64), n_slots, np.array([2**62])
        )
    else:
        size = 1 << (3 * n_keys // 2).bit_length()
        table = Table(np.zeros(size), np.full(size, -1), n_slots, np.array([2 * size // 3]))
    _fill(table, volumes, owners)
    return table


def expected_weight(totals: Csr, null: Null) -> float:
    """Return the null model's weight inside communities, given the rows of their volumes."""
    return _expected_weight(totals, null, np.zeros(len(null.factors)))


@inline
def _place(table: Table, community: int, slot: int) -> int:
    """Return where a value is, or else the empty place where it would go."""
    key = community * table.n_slots + slot
    if not len(table.keys):
        return key
    mask = len(table.keys) - 1
    place = (key * 0x5851F42D4C957F2D >> 24) & mask
    while table.keys[place] != key and table.keys[place] >= 0:
        place = (place + 1) & mask
    return place


@inline
def add_volume(table: Table, volumes: Csr, node: int, community: int, sign: float) -> None:
    for k in range(volumes.indptr[node], volumes.indptr[node + 1]):
        place = _place(table, community, volumes.indices[k])
        if len(table.keys) and table.keys[place] < 0:
            table.keys[place] = community * table.n_slots + volumes.indices[k]
            table.room[0] -= 1
        table.values[place] += sign * volumes.weights[k]


@inline
def expected_link(table: Table, null: Null, volumes: Csr, node: int, community: int) -> float:
    """Return the weight that the null model expects between a node and a community."""
    total = 0.0
    for k in range(volumes.indptr[node], volumes.indptr[node + 1]):
        slot = volumes.indices[k]
        other = table.values[_place(table, community, null.partners[slot])]
        total += null.factors[slot] * volumes.weights[k] * other
    return total


@lean
def _fill(table: Table, volumes: Csr, owners: Ints) -> None:
    for row in range(len(volumes.indptr) - 1):
        add_volume(table, volumes, row, owners[row], 1.0)


@lean
def _expected_weight(totals: Csr, null: Null, by_slot: Floats) -> float:
    total = 0.0
    for row in range(len(totals.indptr) - 1):
        entries = range(totals.indptr[row], totals.indptr[row + 1])
        for k in entries:
            by_slot[totals.indices[k]] = totals.weights[k]
        for k in entries:
            slot = totals.indices[k]
            total += null.factors[slot] * totals.weights[k] * by_slot[null.partners[slot]]
        for k in entries:
            by_slot[totals.indices[k]] = 0.0
    return total
