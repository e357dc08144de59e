"""From numbered edges to shards: choose the cuts, route each arc, then sort and merge."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import (
    Csr,
    Flags,
    Floats,
    Ints,
    Longs,
    group_by,
    join,
    offsets,
    sort_keys,
)
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.format.packs import Shard

N_KINDS = len(Kind)

# The column of an entry that only says that its row exists.
_NO_COLUMN = 2**31 - 1


class Edges(NamedTuple):
    """Numbered rows. A target of -1 declares a state node. `weights` may be empty."""

    layers: Ints
    sources: Ints
    target_layers: Ints
    targets: Ints
    weights: Floats


class Directions(NamedTuple):
    layers: Flags
    inter: bool


class Arcs(NamedTuple):
    """Entries for one shard. A key has 31 bits each for row and column, then one bit that tells
    whether the edge was listed from its higher node to its lower."""

    keys: Longs
    target_layers: Ints
    weights: Floats


class Cuts(NamedTuple):
    """Shard s starts at `starts[s]`, which is matrix << 32 | row, and lies in pack `packs[s]`."""

    starts: Longs
    packs: Longs


class Tally(NamedTuple):
    """Edges are counted at one of their two ends."""

    n_edges: int
    n_merged: int
    n_loops: int
    n_both_ways: int
    strength: float
    checksum: int


def sample_rows(edges: Edges, directions: Directions, stride: int) -> Longs:
    """Return every matrix's row 0, then the (matrix, row) of about one entry in `stride`."""
    rows, _, _ = _list_entries(edges, directions)
    present = np.flatnonzero(np.bincount(rows >> 32))
    # An odd stride takes both ends of edges.
    return np.concatenate([~(present << 32), rows[:: stride | 1]])


def choose_cuts(samples: Sequence[Longs], stride: int, shard_size: int) -> Cuts:
    """Cut each matrix into shards of equal size, and pack the small ones together."""
    keys = np.sort(np.concatenate(samples))
    firsts, keys = np.unique(~keys[keys < 0]), keys[keys >= 0]
    bounds = [*np.searchsorted(keys, firsts).tolist(), len(keys)]
    starts = [firsts]
    for low, high in itertools.pairwise(bounds):
        n_shards = math.ceil((high - low) * (stride | 1) / shard_size)
        starts.append(keys[low + np.arange(1, n_shards) * (high - low) // max(n_shards, 1)])
    cuts = np.unique(np.concatenate(starts))
    sizes = np.diff(np.searchsorted(keys, cuts), append=len(keys)) * (stride | 1)
    packs, pack, filled = [], 0, 0
    for size in sizes.tolist():
        if filled and filled + size > shard_size:
            pack, filled = pack + 1, 0
        packs.append(pack)
        filled += size
    return Cuts(cuts, np.array(packs, np.int64))


def route(edges: Edges, directions: Directions, cuts: Cuts) -> dict[int, dict[int, Arcs]]:
    """Address each entry to its pack and shard."""
    rows, keys, origins = _list_entries(edges, directions)
    shards = (np.searchsorted(cuts.starts, rows, side="right") - 1).astype(np.int32)
    indptr, order = group_by(shards, len(cuts.starts))
    mail: dict[int, dict[int, Arcs]] = {}
    for shard in np.flatnonzero(np.diff(indptr)).tolist():
        picks = order[indptr[shard] : indptr[shard + 1]]
        layers, weights = edges.layers[:0], edges.weights
        matrix = int(cuts.starts[shard] >> 32)
        if len(weights):
            weights = weights[origins[picks]]
        if matrix % N_KINDS >= Kind.INTER:
            ends = origins[picks]
            layers = edges.layers[ends] + edges.target_layers[ends] - matrix // N_KINDS
        arcs = Arcs(keys[picks], layers.copy(), weights)
        mail.setdefault(int(cuts.packs[shard]), {})[shard] = arcs
    return mail


def make_shard(
    matrix: int, pieces: Sequence[Arcs], directed: bool, keep_largest: bool
) -> tuple[Shard, Tally]:
    """Sort one shard's entries and merge those that name the same arc."""
    arcs = _sort(pieces)
    size = len(arcs.keys)
    nodes, degrees = np.empty(size, np.int32), np.zeros(size, np.int64)
    merged = Csr(degrees, np.empty(size, np.int32), np.empty(size))
    layer, kind = divmod(matrix, N_KINDS)
    target_layers, counts = arcs.target_layers.copy(), np.zeros(4, np.int64)
    n_rows, n_arcs, strength, checksum = _merge(
        arcs, layer, directed, keep_largest, nodes, merged, target_layers, counts
    )
    weights = merged.weights[:n_arcs]
    weights = weights if (weights != 1).any() else np.empty(0)
    rows = Csr(offsets(degrees[:n_rows]), merged.indices[:n_arcs], weights)
    shard = Shard(layer, kind, nodes[:n_rows], rows, target_layers[:n_arcs])
    n_edges, n_merged, n_loops, n_both_ways = counts.tolist()
    return shard, Tally(n_edges, n_merged, n_loops, n_both_ways, strength, int(checksum))


def _sort(pieces: Sequence[Arcs]) -> Arcs:
    """Sort stably, so that both ends of an edge add its weights in the same order."""
    keys = join((piece.keys for piece in pieces), np.int64)
    layers = join((piece.target_layers for piece in pieces), np.int32)
    if not any(len(piece.weights) for piece in pieces) and not len(layers):
        keys.sort()
        return Arcs(keys, layers, np.empty(0))
    weights = join((p.weights if len(p.weights) else np.ones(len(p.keys)) for p in pieces), float)
    if len(layers):
        _, order = sort_keys(layers.astype(np.int64) * 2 + (keys & 1))
        order = order[sort_keys(keys[order] >> 1)[1]]
        return Arcs(keys[order], layers[order], weights[order])
    keys, order = sort_keys(keys)
    return Arcs(keys, layers, weights[order])


def _list_entries(edges: Edges, directions: Directions) -> tuple[Longs, Longs, Ints]:
    """Return each entry's matrix << 32 | row, its key, and the edge that it comes from."""
    size = (2 + bool(directions.layers.any())) * len(edges.sources)
    size += 2 * int(np.count_nonzero(edges.layers != edges.target_layers))
    entries = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int32)
    count = _fill_entries(edges, directions.layers, directions.inter, entries)
    return entries[0][:count], entries[1][:count], entries[2][:count]


@inline
def _put(
    entries: tuple[Longs, Longs, Ints], at: int, matrix: int, row: int, column: int, edge: int
) -> int:
    entries[0][at] = matrix << 32 | row
    entries[1][at] = row << 32 | column
    entries[2][at] = edge
    return at + 1


@lean
def _fill_entries(
    edges: Edges,
    directed: Flags,
    inter_directed: bool,
    entries: tuple[Longs, Longs, Ints],
) -> int:
    at, no_column = 0, _NO_COLUMN << 1
    for edge in range(len(edges.sources)):
        source, target = int(edges.sources[edge]), int(edges.targets[edge])
        layer, other = int(edges.layers[edge]), int(edges.target_layers[edge])
        here, there = layer * N_KINDS, other * N_KINDS
        if target < 0:
            at = _put(entries, at, here, source, no_column, edge)
            continue
        if layer == other:
            kind, reverse = 0, int(directed[layer])
        else:
            kind, reverse = Kind.INTER.value, int(inter_directed)
            at = _put(entries, at, here, source, no_column, edge)
            at = _put(entries, at, there, target, no_column, edge)
        downwards = int(source > target)
        at = _put(entries, at, here + kind, source, target << 1 | downwards, edge)
        if reverse or layer != other or source != target:
            at = _put(entries, at, there + kind + reverse, target, source << 1 | downwards, edge)
        if reverse and layer == other:
            at = _put(entries, at, there, target, no_column, edge)
    return at


@lean
def _merge(
    arcs: Arcs,
    layer: int,
    directed: bool,
    keep_largest: bool,
    nodes: Ints,
    merged: Csr,
    target_layers: Ints,
    counts: Longs,
) -> tuple[int, int, float, np.uint64]:
    """Fill `merged`, with degrees in place of `indptr`, and `counts` in the order of `Tally`."""
    keys, is_inter = arcs.keys, len(arcs.target_layers) > 0
    n_rows = n_arcs = stop = 0
    strength, checksum = 0.0, np.uint64(0)
    while stop < len(keys):
        start, pair = stop, keys[stop] >> 1
        other = arcs.target_layers[start] if is_inter else layer
        weight = 0.0
        while stop < len(keys) and keys[stop] >> 1 == pair:
            if is_inter and arcs.target_layers[stop] != other:
                break
            part = arcs.weights[stop] if len(arcs.weights) else 1.0
            weight = max(weight, part) if keep_largest else weight + part
            stop += 1
        row, column = pair >> 31, pair & _NO_COLUMN
        if n_rows == 0 or nodes[n_rows - 1] != row:
            nodes[n_rows] = row
            n_rows += 1
        if column == _NO_COLUMN:
            continue
        merged.indices[n_arcs], merged.weights[n_arcs] = column, weight
        if is_inter:
            target_layers[n_arcs] = other
        merged.indptr[n_rows - 1] += 1
        n_arcs += 1
        if directed or (layer < other if is_inter else row <= column):
            counts[0] += 1
            counts[1] += stop - start - 1
            counts[2] += row == column
            counts[3] += keys[start] != keys[stop - 1]
            strength += weight if directed else 2 * weight
            bits = np.float64(weight).view(np.int64)
            checksum += random_bits(random_bits(pair, bits), layer << 32 | other)
    return n_rows, n_arcs, strength, checksum
