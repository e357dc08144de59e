"""Numbered edges as entries of the layers' matrices, and the shard to which each belongs.

An entry's *row key* is matrix << 32 | row, where matrix is layer × 4 + kind. Shards are ranges of
row keys.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs, group_by, join
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.format.packs import narrow_weights

N_KINDS = len(Kind)
#: The column of an entry that only says that its row exists.
NO_COLUMN = 2**31 - 1

# Each pack costs a few files, so beyond this many, small layers share one after all.
_MOST_KEPT_APART = 64
_ALL_ROWS = (0, 2**63 - 1)


class Edges(NamedTuple):
    """Numbered rows. A target of -1 declares a state node. `weights` may be empty."""

    layers: Ints
    sources: Ints
    target_layers: Ints
    targets: Ints
    weights: Array

    def take(self, rows: Array | slice) -> "Edges":
        return Edges._make(column[rows] if len(column) else column for column in self)


class NarrowEdges(NamedTuple):
    """Edges as they wait between steps, in 8 bytes each and what layers and weights need.

    `layers` has one value if all are equal, and `target_layers` none if they equal `layers`.
    """

    layers: Array
    sources: Ints
    target_layers: Array
    targets: Ints
    weights: Array

    def widen(self) -> Edges:
        layers = np.empty(len(self.sources), np.int32)
        layers[:] = self.layers
        others = self.target_layers.astype(np.int32) if len(self.target_layers) else layers
        return Edges(layers, self.sources, others, self.targets, self.weights)

    def renumbered(self, nodes: Ints, layers: Ints) -> Edges:
        """Look nodes and layers up in two tables. The last of `nodes` is -1, for no target."""
        layers = np.append(layers, np.int32(-1))  # For no layer.
        own, others = layers[self.layers], layers[self.target_layers]
        sources, targets = nodes.take(self.sources), nodes.take(self.targets)
        return NarrowEdges(own, sources, others, targets, self.weights).widen()


class Directions(NamedTuple):
    layers: Flags
    inter: bool
    #: The layers whose matrices are being written. Entries for the others are left out.
    written: Flags


class PackEntries(NamedTuple):
    """Entries for one pack: `counts[i]` for its shard `shards[i]`, one shard after another.

    A key has 31 bits each for row and column, then one bit that tells whether the edge was listed
    from its higher node to its lower.
    """

    shards: Ints
    counts: Ints
    keys: Longs
    target_layers: Ints
    weights: Array


class Cuts(NamedTuple):
    """Shard s has the row keys from `bounds[s]` to `bounds[s + 1]`, and pack p has the shards
    from `pack_ptr[p]` to `pack_ptr[p + 1]`."""

    bounds: Longs
    pack_ptr: Longs

    @property
    def n_packs(self) -> int:
        return len(self.pack_ptr) - 1

    @property
    def span(self) -> tuple[int, int]:
        return int(self.bounds[0]), int(self.bounds[-1])

    def of_packs(self, start: int, stop: int) -> "Cuts":
        first, last = self.pack_ptr[start], self.pack_ptr[stop]
        return Cuts(self.bounds[first : last + 1], self.pack_ptr[start : stop + 1] - first)


class _Entries(NamedTuple):
    row_keys: Longs
    keys: Longs
    #: The edge that each comes from.
    origins: Ints


def narrow(edges: Edges) -> NarrowEdges:
    layers, others = edges.layers, edges.target_layers
    if others is layers or np.array_equal(layers, others):
        others = others[:0]
    if len(layers) and layers.min() == layers.max():
        layers = layers[:1]
    layers, others = (x.astype(np.min_scalar_type(-1 - x.max(initial=0))) for x in (layers, others))
    return NarrowEdges(layers, edges.sources, others, edges.targets, narrow_weights(edges.weights))


def join_edges(parts: Sequence[Edges]) -> Edges:
    if len(parts) == 1:
        return parts[0]
    layers, sources, others, targets = (join((p[i] for p in parts), np.int32) for i in range(4))
    weights = join_weights([(part.weights, len(part.sources)) for part in parts])
    return Edges(layers, sources, others, targets, weights)


def join_weights(parts: Sequence[tuple[Array, int]]) -> Array:
    """Join the weights of runs of the given lengths, where an empty array stands for ones."""
    if not any(len(weights) for weights, _ in parts):
        return np.empty(0, np.float32)
    return np.concatenate([w if len(w) else np.ones(size, np.float32) for w, size in parts])


def sample_rows(edges: Edges, directions: Directions, stride: int) -> Longs:
    """Return the first row key of every matrix, negated, then those of one edge in `stride`."""
    own, other = edges.layers, edges.target_layers
    crossing = np.flatnonzero((own != other) & (edges.targets >= 0))
    linked = np.flatnonzero(np.bincount(own[(edges.targets >= 0) & (own == other)]))
    matrices = join(
        [
            np.flatnonzero(np.bincount(own)) * N_KINDS,
            linked[directions.layers[linked]] * N_KINDS + Kind.INTRA_REVERSED,
            own[crossing] * N_KINDS + Kind.INTER,
            other[crossing] * N_KINDS,
            other[crossing] * N_KINDS + Kind.INTER + directions.inter,
        ],
        np.int64,
    )
    present = np.unique(matrices[directions.written[matrices // N_KINDS]])
    return np.concatenate([~(present << 32), _sample(edges, directions, stride).row_keys])


def choose_cuts(samples: Sequence[Longs], stride: int, shard_size: int, by_layer: bool) -> Cuts:
    """Cut each matrix into shards of equal size, and pack the small ones together.

    `by_layer` is for a store whose layers will be replaced and dropped one by one.
    """
    keys = join(samples, np.int64)
    keys.sort()
    firsts, keys = np.unique(~keys[keys < 0]), keys[keys >= 0]
    bounds = [*np.searchsorted(keys, firsts).tolist(), len(keys)]
    starts = [firsts]
    for low, high in itertools.pairwise(bounds):
        n_shards = math.ceil((high - low) * stride / shard_size)
        starts.append(keys[low + np.arange(1, n_shards) * (high - low) // max(n_shards, 1)])
    cuts = np.unique(np.concatenate(starts))
    sizes = np.diff(np.searchsorted(keys, cuts), append=len(keys)) * stride
    pack_ptr, filled = [0], 0
    parts = keep_apart((cuts >> 32) // N_KINDS * by_layer).tolist()
    for shard, size in enumerate(sizes.tolist()):
        if (filled and filled + size > shard_size) or parts[shard] > parts[max(shard - 1, 0)]:
            pack_ptr.append(shard)
            filled = 0
        filled += size
    return Cuts(np.append(cuts, _ALL_ROWS[1]), np.unique([*pack_ptr, len(cuts)]))


def keep_apart(layers: Array) -> Array:
    """Given each shard's layer, number the sets of shards that may share a pack."""
    distinct, ranks = np.unique(layers, return_inverse=True)
    return ranks * min(len(distinct), _MOST_KEPT_APART) // max(len(distinct), 1)


def count_within(edges: Edges, directions: Directions, span: tuple[int, int], stride: int) -> int:
    """Estimate from one edge in `stride` how many `within` would return."""
    return stride * len(np.unique(_sample(edges, directions, stride, span).origins))


def within(edges: Edges, directions: Directions, span: tuple[int, int]) -> Edges:
    """Return the edges that have an entry in a range of row keys."""
    is_within = np.zeros(len(edges.sources), bool)
    is_within[_list_entries(edges, directions, span).origins] = True
    return edges.take(np.flatnonzero(is_within))


def route(edges: Edges, directions: Directions, cuts: Cuts) -> dict[int, PackEntries]:
    """Address each entry within `cuts` to its pack."""
    row_keys, keys, origins = _list_entries(edges, directions, cuts.span)
    _find_shards(row_keys, cuts.bounds, shards := np.empty(len(keys), np.int32))
    indptr, order = group_by(shards, len(cuts.bounds) - 1)
    counts, matrices = np.diff(indptr).astype(np.int32), cuts.bounds[:-1] >> 32
    mail = {}
    for pack, picks in split(order, indptr[cuts.pack_ptr]).items():
        own = slice(cuts.pack_ptr[pack], cuts.pack_ptr[pack + 1])
        present = np.flatnonzero(counts[own]).astype(np.int32)
        weights = edges.weights[origins[picks]] if len(edges.weights) else edges.weights
        others = np.empty(0, np.int32)
        if (matrices[own] % N_KINDS >= Kind.INTER).any():
            ends, layers = origins[picks], (row_keys[picks] >> 32) // N_KINDS
            others = (edges.layers[ends] + edges.target_layers[ends] - layers).astype(np.int32)
        mail[pack] = PackEntries(present, counts[own][present], keys.take(picks), others, weights)
    return mail


def _sample(
    edges: Edges, directions: Directions, stride: int, span: tuple[int, int] = _ALL_ROWS
) -> _Entries:
    some = Edges._make(column[::stride].copy() for column in edges)
    return _list_entries(some, directions, span)


def _list_entries(edges: Edges, directions: Directions, span: tuple[int, int]) -> _Entries:
    size = (2 + bool(directions.layers.any())) * len(edges.sources) + 1
    if edges.target_layers is not edges.layers:
        size += 2 * int(np.count_nonzero(edges.layers != edges.target_layers))
    entries = _Entries(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int32))
    count = _fill_entries(edges._replace(weights=np.empty(0)), directions, span, entries)
    return _Entries._make(column[:count] for column in entries)


@inline
def _put(
    entries: _Entries, at: int, span: tuple[int, int], matrix: int, row: int, column: int, edge: int
) -> int:
    """Write an entry, and move on if it is within `span`: no branch could be predicted."""
    row_key = matrix << 32 | row
    entries.row_keys[at], entries.keys[at], entries.origins[at] = row_key, row << 32 | column, edge
    return at + ((span[0] <= row_key) & (row_key < span[1]))


@lean
def _fill_entries(
    edges: Edges, directions: Directions, span: tuple[int, int], entries: _Entries
) -> int:
    at, no_column = 0, NO_COLUMN << 1
    for edge in range(len(edges.sources)):
        source, target = int(edges.sources[edge]), int(edges.targets[edge])
        layer, other = int(edges.layers[edge]), int(edges.target_layers[edge])
        is_inter = layer != other
        directed = directions.inter if is_inter else directions.layers[layer]
        kind, downwards = Kind.INTER.value * is_inter, int(source > target)
        if directions.written[layer]:
            here = layer * N_KINDS
            if target < 0 or is_inter:
                at = _put(entries, at, span, here, source, no_column, edge)
            if target >= 0:
                at = _put(entries, at, span, here + kind, source, target << 1 | downwards, edge)
        if target >= 0 and directions.written[other]:
            there, column = other * N_KINDS, source << 1 | downwards
            if directed or is_inter:
                at = _put(entries, at, span, there, target, no_column, edge)
            if directed or is_inter or source != target:
                at = _put(entries, at, span, there + kind + directed, target, column, edge)
    return at


@lean
def _find_shards(row_keys: Longs, bounds: Longs, shards: Ints) -> None:
    """A binary search without branches, which NumPy's is not."""
    for i in range(len(row_keys)):
        low, size = 0, len(bounds) - 1
        while size > 1:
            half = size >> 1
            low += half * (bounds[low + half] <= row_keys[i])
            size -= half
        shards[i] = low
