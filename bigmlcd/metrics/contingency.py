"""Join two tables of communities by name, and count what each pair of communities shares.

Each bucket sends its counts to the task that owns their community, so no process holds a whole
table or a whole contingency table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.labels import PartitionSource
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Mail, Out
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Ints, Longs, join, number_keys, sum_by_key
from bigmlcd.metrics.buckets import BucketRows, Key, by_owner, deal_tables, number_nodes

_ROW_BYTES = 400
_MOST_ROWS_IN_A_BUCKET = 2**21


class Cells(NamedTuple):
    """Entries of a sparse table. A key is row << 32 | column."""

    keys: Longs
    counts: Array

    def split(self) -> tuple[Longs, Longs]:
        return self.keys >> 32, self.keys & 0xFFFFFFFF

    def take(self, places: Array) -> "Cells":
        return Cells(self.keys[places], self.counts[places])


class Share(NamedTuple):
    """One bucket's counts for the owner of their rows, which are the first table's communities."""

    #: State nodes that are in both communities, in the layer that `layers` gives.
    states: Cells
    layers: Ints
    #: Joined state nodes by layer. Here the rows are the second table's communities.
    margins: Cells
    #: Nodes that are in both communities, in any layers.
    nodes: Cells


class Side(NamedTuple):
    """One table: the size of each community in rows and in nodes, and how its rows joined."""

    states: Longs
    nodes: Longs
    n_rows: int
    n_unjoined: int
    overlaps: bool


class Contingency(NamedTuple):
    shares: Mail
    n_owners: int
    sides: list[Side]
    #: Whether the table that was given second counts as the first here.
    is_swapped: bool
    layers: list[str]
    both_have_layers: bool
    #: False when the nodes are each in too many communities to count the pairs.
    has_nodes: bool


class _Table(NamedTuple):
    """A bucket's distinct rows of one table, by ascending node and layer."""

    nodes: Longs
    layers: Longs
    labels: Longs


def count_shared(engine: Engine, first: PartitionSource, second: PartitionSource) -> Contingency:
    n_rows = first.n_rows + second.n_rows
    room = min(engine.plan.task_bytes // _ROW_BYTES, _MOST_ROWS_IN_A_BUCKET)
    engine.reserve(min(n_rows, room) * _ROW_BYTES)
    n_buckets = 1 + n_rows // room
    mails, keys, layers = deal_tables(engine, [first, second], n_buckets)
    # Owners hold whole rows, so the rows should be the smaller communities.
    is_swapped = len(keys[0].labels) < len(keys[1].labels)
    if is_swapped:
        mails, keys = mails[::-1], keys[::-1]
    _, shares, reports = engine.step(_join, *mails, keys, n_buckets, 4 * room, n=n_buckets)
    sides = [_add_up([report[i] for report in reports], len(keys[i].labels)) for i in (0, 1)]
    if not any(side.n_rows for side in sides):
        raise InputError(f"{first.name} and {second.name} have no rows, so nothing to compare.")
    both_have_layers, has_nodes = all(k.is_layered for k in keys), all(r[2] for r in reports)
    return Contingency(shares, n_buckets, sides, is_swapped, layers, both_have_layers, has_nodes)


def merge_cells(parts: Sequence[Cells]) -> Cells:
    keys = join((part.keys for part in parts), np.int64)
    return Cells(*sum_by_key(keys, join((part.counts for part in parts), np.float64)))


def _add_up(parts: list[tuple[Ints, Side]], n_labels: int) -> Side:
    states, nodes = np.zeros((2, n_labels), np.int64)
    for labels, side in parts:
        states[labels] += side.states
        nodes[labels] += side.nodes
    _, _, n_rows, n_unjoined, overlaps = zip(*(side for _, side in parts), strict=True)
    return Side(states, nodes, sum(n_rows), sum(n_unjoined), any(overlaps))


def _join(
    first: dict[int, BucketRows],
    second: dict[int, BucketRows],
    keys: list[Key],
    n_owners: int,
    most: int,
) -> Out:
    a, b = map(_distinct_rows, number_nodes(first, second), (first, second), keys)
    # Rows join on the state node, or on the node when a table has no layers.
    by_layer = all(key.is_layered for key in keys)
    in_a, in_b = _meet(*(table.nodes << 32 | table.layers * by_layer for table in (a, b)))
    layers = np.maximum(a.layers[in_a], b.layers[in_b])
    pairs, places = number_keys(a.labels[in_a] << 32 | b.labels[in_b])
    layered = _count(places, layers)
    places_left, layers_left = layered.split()
    states = Cells(pairs[places_left], layered.counts)
    members = [_count(table.nodes, table.labels).split() for table in (a, b)]
    nodes = _product(members[0], members[1], most)

    tables = states, _count(b.labels[in_b], layers), nodes or merge_cells([])
    owned, mail = [by_owner(table.keys >> 32, n_owners) for table in tables], {}
    for owner in set[int]().union(*owned):
        picks = [rows.get(owner, np.empty(0, np.int32)) for rows in owned]
        parts = list(map(Cells.take, tables, picks))
        mail[owner] = Share(parts[0], layers_left[picks[0]].astype(np.int32), *parts[1:])
    sides = _side(a, members[0][1], in_a), _side(b, members[1][1], in_b)
    return Out(send=mail, report=(*sides, nodes is not None))


def _distinct_rows(nodes: Ints, inbox: dict[int, BucketRows], key: Key) -> _Table:
    layers, labels = key.number(inbox)
    states, places = number_keys(nodes.astype(np.int64) << 32 | layers)
    rows, labels = _count(places, labels).split()
    return _Table(states[rows] >> 32, states[rows] & 0xFFFFFFFF, labels)


def _side(table: _Table, labels_of_nodes: Longs, joined: Longs) -> tuple[Ints, Side]:
    (present, sizes), n_rows = _count(0, table.labels), len(table.labels)
    n_unjoined = n_rows - int(np.count_nonzero(np.bincount(joined)))
    overlaps = bool(((np.diff(table.nodes) == 0) & (np.diff(table.layers) == 0)).any())
    side = Side(sizes, _count(0, labels_of_nodes).counts, n_rows, n_unjoined, overlaps)
    return present.astype(np.int32), side


def _count(rows: Array | int, columns: Array) -> Cells:
    distinct, places = number_keys(np.asarray(rows, np.int64) << 32 | columns)
    return Cells(distinct, np.bincount(places, minlength=len(distinct)).astype(np.int32))


def _meet(first: Longs, second: Longs) -> tuple[Longs, Longs]:
    """Return every pair of places at which two ascending arrays are equal."""
    starts = np.searchsorted(second, first)
    counts = np.searchsorted(second, first, side="right") - starts
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - starts, counts)
    return np.repeat(np.arange(len(first)), counts), steps


def _product(first: tuple[Longs, Longs], second: tuple[Longs, Longs], most: int) -> Cells | None:
    """Count the nodes that each pair of communities shares, unless over `most` pairs might."""
    from scipy.sparse import csr_array

    n_nodes = 1 + max(int(nodes.max(initial=0)) for nodes, _ in (first, second))
    a, b = (
        csr_array((np.ones(len(x), np.int32), (nodes, x)), (n_nodes, x.max(initial=0) + 1))
        for nodes, x in (first, second)
    )
    n_pairs = np.diff(a.indptr).astype(np.int64) @ np.diff(b.indptr)
    if min(n_pairs, a.shape[1] * b.shape[1]) > most:
        return None
    product = (a.T @ b).tocoo()
    return Cells(product.row.astype(np.int64) << 32 | product.col, product.data)
