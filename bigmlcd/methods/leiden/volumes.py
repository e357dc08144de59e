"""The null model: each community's volume in each layer, and the weight expected between two.

A *cell* is a row's or a community's strength in one layer. It has one value for each *channel*:
out and in if the network is directed, and twice that if it is signed. Values are whole numbers,
so their sums are exact, and a community that has left a layer has exactly nothing there.
"""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, Longs, offsets
from bigmlcd.kernels.jit import inline, lean, prefetch

# A plain table of labels × layers is used unless it has over twice the cells of the rows, and this.
_SMALL_TABLE = 2**18
# A hashed table has this many slots for each cell that it could ever hold.
_SLOTS_PER_CELL = 1.4


class Rows(NamedTuple):
    """What modularity knows of a graph's rows."""

    node_ptr: Ints
    #: Row r has the cells from `cell_ptr[r]` to `cell_ptr[r + 1]`. In a network it is empty, and
    #: row r is a state node with the one cell r.
    cell_ptr: Longs
    layers: Ints
    volumes: Array


class Terms(NamedTuple):
    """A model of modularity as kernels read it, with all weights in one unit."""

    #: By layer, run of arcs and sign: the factor on a weight. Its effect is (A + Aᵀ) / 2.
    factors: Floats
    #: By layer and channel: the weight expected between two units of volume.
    null: Floats
    #: Channel c of one end meets channel c ^ swap of the other.
    swap: int
    #: Whether some expected weight is negative.
    can_repel: bool
    #: The coupling between every two state nodes of a node, and else that between layers.
    categorical: float
    matrix: Csr


class VolumeTable(NamedTuple):
    """The cells of all communities: in place label × layers + layer, or else hashed by that key."""

    keys: Longs
    values: Floats
    n_layers: int
    #: By layer and channel: no community has ever had more.
    ceilings: Floats


def make_table(rows: Rows, labels: Ints, n_labels: int, n_layers: int) -> VolumeTable:
    n_cells, n_channels = rows.volumes.shape
    size, keys = n_labels * n_layers, np.empty(0, np.int64)
    if size > 2 * n_cells + _SMALL_TABLE:
        size = int(_SLOTS_PER_CELL * n_cells) + 2
        keys = np.full(size, -1)
    values, ceilings = (np.zeros((n, n_channels)) for n in (size, n_layers))
    table = VolumeTable(keys, values, n_layers, ceilings)
    fill_table(table, rows, labels)
    return table


def no_table() -> VolumeTable:
    return VolumeTable(np.empty(0, np.int64), np.empty((0, 1)), 1, np.empty((0, 1)))


def table_rows(table: VolumeTable, n_labels: int) -> Rows:
    """Return the rows of the graph in which each label is one node."""
    places = np.flatnonzero(table.values.any(axis=1))
    if len(table.keys):
        places = places[np.argsort(table.keys[places])]
    labels, layers = np.divmod(table.keys[places] if len(table.keys) else places, table.n_layers)
    node_ptr = np.arange(n_labels + 1, dtype=np.int32)
    cell_ptr = offsets(np.bincount(labels, minlength=n_labels))
    return Rows(
        node_ptr, cell_ptr, layers.astype(np.int32), table.values[places].astype(np.float32)
    )


def expected_inside(table: VolumeTable, terms: Terms) -> float:
    """Return the weight that the null model expects inside the communities."""
    values, partners = table.values, np.arange(table.values.shape[1]) ^ terms.swap
    if not len(table.keys):
        values = values.reshape(-1, table.n_layers, len(partners))
        return float(((values * values[:, :, partners]).sum(axis=0) * terms.null).sum())
    return float((values * values[:, partners] * terms.null[table.keys % table.n_layers]).sum())


@inline
def _cells(rows: Rows, row: Any) -> Any:
    if len(rows.cell_ptr):
        return range(np.uint64(rows.cell_ptr[row]), np.uint64(rows.cell_ptr[row + 1]))
    return range(np.uint64(row), np.uint64(row + 1))


@inline
def _home_slot(table: VolumeTable, key: Any) -> Any:
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    return np.int64(bits * np.uint64(len(table.keys)) >> np.uint64(32))


@inline
def _place(table: VolumeTable, key: Any) -> Any:
    """Return where a cell is, or else the empty slot where it would go."""
    if not len(table.keys):
        return key
    slot = _home_slot(table, key)
    while table.keys[slot] != key and table.keys[slot] >= 0:
        slot = slot + 1 if slot + 1 < len(table.keys) else 0
    return slot


@lean
def _vacate(table: VolumeTable, hole: int) -> None:
    """Empty a slot, and move back the later cells that could not be found past it."""
    size = len(table.keys)
    slot = (hole + 1) % size
    while table.keys[slot] >= 0:
        if (slot - _home_slot(table, table.keys[slot])) % size >= (slot - hole) % size:
            table.keys[hole] = table.keys[slot]
            for channel in range(table.values.shape[1]):
                table.values[hole, channel] = table.values[slot, channel]
                table.values[slot, channel] = 0
            hole = slot
        slot = (slot + 1) % size
    table.keys[hole] = -1


@inline
def add_row(table: VolumeTable, rows: Rows, row: Any, label: Any, sign: float) -> None:
    for cell in _cells(rows, row):
        layer = np.uint32(rows.layers[cell])
        key = np.int64(label) * table.n_layers + layer
        place, is_used = _place(table, key), False
        for channel in range(table.values.shape[1]):
            value = table.values[place, channel] + sign * rows.volumes[cell, channel]
            table.values[place, channel], is_used = value, is_used | (value != 0)
            if value > table.ceilings[layer, channel]:
                table.ceilings[layer, channel] = value
        if len(table.keys) and is_used:
            table.keys[place] = key
        elif len(table.keys) and table.keys[place] >= 0:
            _vacate(table, place)


@lean
def fill_table(table: VolumeTable, rows: Rows, labels: Ints) -> None:
    for row in range(len(labels)):
        add_row(table, rows, row, labels[row], 1.0)


@inline
def load_row(rows: Rows, row: Any) -> None:
    """Start to load a row's cells, and those of the next few."""
    prefetch(rows.layers, row)
    prefetch(rows.volumes, row * rows.volumes.shape[1])


@inline
def load_label(table: VolumeTable, label: Any) -> None:
    """Start to load a label's cells, unless they are scattered by hashing."""
    if not len(table.keys):
        width = table.n_layers * table.values.shape[1]
        prefetch(table.values, np.int64(label) * width)
        prefetch(table.values, np.int64(label) * width + width - 1)


@inline
def least_expected(
    table: VolumeTable, rows: Rows, terms: Terms, labels: Ints, start: Any, stop: Any
) -> float:
    """Return a lower bound on `expected_link` for any label: 0 unless some weight is negative."""
    total = 0.0
    for row in range(start, stop if terms.can_repel else start):
        for cell in _cells(rows, row):
            layer = np.uint32(rows.layers[cell])
            for channel in range(table.values.shape[1] * (labels[row] == labels[start])):
                most = rows.volumes[cell, channel] * table.ceilings[layer, channel ^ terms.swap]
                total += min(terms.null[layer, channel], 0.0) * most
    return total


@inline
def expected_link(
    table: VolumeTable, rows: Rows, terms: Terms, labels: Ints, start: Any, stop: Any, label: Any
) -> float:
    """Return the weight expected between a unit and the other rows with a label."""
    own, total = labels[start], 0.0
    for row in range(start, stop):
        if labels[row] != own:
            continue
        for cell in _cells(rows, row):
            layer = np.uint32(rows.layers[cell])
            place = np.uint64(_place(table, np.int64(label) * table.n_layers + layer))
            for channel in range(table.values.shape[1]):
                partner = np.uint64(channel ^ terms.swap)
                others = table.values[place, partner] - (label == own) * rows.volumes[cell, partner]
                total += terms.null[layer, channel] * rows.volumes[cell, channel] * others
    return total
