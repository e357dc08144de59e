"""The last step of an import: sort a pack's entries, merge those of one arc, and write it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.kernels.arrays import Array, Csr, Ints, Longs, group_by, join, offsets, sort_keys
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.build.radix import sort_entries
from bigmlcd.store.build.sorting import (
    N_KINDS,
    NO_COLUMN,
    Cuts,
    Directions,
    PackEntries,
    join_weights,
)
from bigmlcd.store.format.groups import Group, write_group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import Shard, pack_arrays

# Each addition may be off by this share of the magnitudes, so 0.1 + 0.2 - 0.3 counts as zero.
_ROUNDING = 2.0**-52
# How many arcs ahead a node's hash is fetched.
_AHEAD = 32


class Writing(NamedTuple):
    """What all packs of an import have in common."""

    url: str | None
    directions: Directions
    #: Whether a repeated edge keeps its weight of largest magnitude, and not the sum.
    keep_largest: bool
    #: A hash of each layer's name.
    layer_hashes: Longs


class ShardTally(NamedTuple):
    """Edges are counted at one of their two ends."""

    n_edges: int
    n_merged: int
    n_loops: int
    n_both_ways: int
    n_cancelled: int
    strength: float
    #: Sums of hashes: of the edges by their nodes' numbers, and of rows and arcs by their names.
    checksum: int
    digest: int


class WrittenPack(NamedTuple):
    group: Group
    info: PackInfo
    tallies: list[ShardTally]


class _Entries(NamedTuple):
    keys: Longs
    target_layers: Ints
    weights: Array


def write_pack(
    inbox: dict[int, PackEntries], cuts: Cuts, path: str, node_hashes: Array, writing: Writing
) -> WrittenPack:
    shards, tallies = [], []
    for number, entries in _by_shard([*inbox.values()], len(cuts.bounds) - 1):
        shard, tally = _make_shard(int(cuts.bounds[number] >> 32), entries, node_hashes, writing)
        if len(shard.nodes):
            shards.append(shard)
            tallies.append(tally)
    info = PackInfo(path, tuple(shard.info for shard in shards))
    return WrittenPack(write_group(writing.url, path, pack_arrays(shards)), info, tallies)


def _by_shard(pieces: Sequence[PackEntries], n_shards: int) -> Iterator[tuple[int, _Entries]]:
    entries = _Entries(
        join((piece.keys for piece in pieces), np.int64),
        join((piece.target_layers for piece in pieces), np.int32),
        join_weights([(piece.weights, len(piece.keys)) for piece in pieces]),
    )
    if n_shards == 1:
        yield 0, entries
        return
    shards = join((np.repeat(piece.shards, piece.counts) for piece in pieces), np.int32)
    indptr, order = group_by(shards, n_shards)
    for number, picks in split(order, indptr).items():
        yield number, _Entries._make(x.take(picks) if len(x) else x for x in entries)


def _make_shard(
    matrix: int, entries: _Entries, node_hashes: Array, writing: Writing
) -> tuple[Shard, ShardTally]:
    layer, kind = divmod(matrix, N_KINDS)
    is_inter, directions = kind >= Kind.INTER, writing.directions
    directed = directions.inter if is_inter else bool(directions.layers[layer])
    entries = _sort(entries if is_inter else entries._replace(target_layers=np.empty(0, np.int32)))
    size, counts = len(entries.keys), np.zeros(5, np.int64)
    room = Csr(np.zeros(size, np.int64), np.empty(size, np.int32), np.empty(size))
    merged = Shard(layer, kind, np.empty(size, np.int32), room, entries.target_layers.copy())
    n_rows, n_arcs, strength, checksum = _merge(
        entries, directed, writing.keep_largest, merged, counts
    )
    weights = room.weights[:n_arcs]
    weights = weights if (weights != 1).any() else np.empty(0)
    arcs = Csr(offsets(room.indptr[:n_rows]), room.indices[:n_arcs], weights)
    shard = Shard(layer, kind, merged.nodes[:n_rows], arcs, merged.target_layers[:n_arcs])
    digest = digest_shard(shard, node_hashes, writing.layer_hashes)
    n_edges, n_merged, n_loops, n_both_ways, n_cancelled = counts.tolist()
    sums = strength, int(checksum), digest
    return shard, ShardTally(n_edges, n_merged, n_loops, n_both_ways, n_cancelled, *sums)


def digest_shard(shard: Shard, node_hashes: Array, layer_hashes: Longs) -> int:
    """Return a shard's share of its layer's digest."""
    if shard.kind == Kind.INTRA_REVERSED:
        return 0
    return int(_digest(shard, node_hashes, layer_hashes))


def _sort(entries: _Entries) -> _Entries:
    """Sort stably, so that both ends of an edge add its weights in the same order."""
    keys, layers, weights = entries.keys, entries.target_layers, entries.weights.astype(np.float64)
    if not len(layers):
        sort_entries(keys, weights)
        return _Entries(keys, layers, weights)
    _, order = sort_keys(layers.astype(np.int64) * 2 + (keys & 1))
    order = order[sort_keys(keys[order] >> 1)[1]]
    return _Entries(keys[order], layers[order], weights[order] if len(weights) else weights)


@lean
def _merge(
    entries: _Entries, directed: bool, keep_largest: bool, merged: Shard, counts: Longs
) -> tuple[int, int, float, np.uint64]:
    """Fill `merged`, with degrees in place of `indptr`, and `counts` as in `ShardTally`."""
    keys, layer, is_inter = entries.keys, merged.layer, merged.kind >= Kind.INTER.value
    n_rows = n_arcs = stop = 0
    strength, checksum = 0.0, np.uint64(0)
    while stop < len(keys):
        start, pair = stop, keys[stop] >> 1
        other = entries.target_layers[start] if is_inter else layer
        weight = error = 0.0
        while stop < len(keys) and keys[stop] >> 1 == pair:
            if is_inter and entries.target_layers[stop] != other:
                break
            part = entries.weights[stop] if len(entries.weights) else 1.0
            if not keep_largest:
                weight += part
                error += _ROUNDING * abs(part)
            elif abs(part) > abs(weight) or part == abs(weight):
                weight = part
            stop += 1
        row, column = pair >> 31, pair & NO_COLUMN
        is_arc = column != NO_COLUMN and abs(weight) > error * (stop - start - 1)
        # A state node outlasts its edges; the other matrices have no empty rows.
        if (is_arc or merged.kind == 0) and (n_rows == 0 or merged.nodes[n_rows - 1] != row):
            merged.nodes[n_rows] = row
            n_rows += 1
        if is_arc:
            merged.arcs.indices[n_arcs], merged.arcs.weights[n_arcs] = column, weight
            if is_inter:
                merged.target_layers[n_arcs] = other
            merged.arcs.indptr[n_rows - 1] += 1
            n_arcs += 1
        if column == NO_COLUMN or not (directed or (layer < other if is_inter else row <= column)):
            continue
        counts[1] += stop - start - 1
        if not is_arc:
            counts[4] += 1
            continue
        counts[0] += 1
        counts[2] += row == column
        counts[3] += keys[start] != keys[stop - 1]
        strength += weight if directed else 2 * weight
        bits = np.float64(weight).view(np.int64)
        checksum += random_bits(random_bits(pair, bits), layer << 32 | other)
    return n_rows, n_arcs, strength, checksum


@lean
def _digest(shard: Shard, node_hashes: Array, layer_hashes: Longs) -> np.uint64:
    """Add up a hash of each row and each arc, in which nodes and layers count by name."""
    arcs, digest = shard.arcs, np.uint64(0)
    for row in range(len(shard.nodes)):
        own = random_bits(node_hashes[shard.nodes[row]], shard.kind + 1)
        digest += own
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            prefetch(node_hashes, arcs.indices[min(arc + _AHEAD, len(arcs.indices) - 1)])
            end = np.int64(node_hashes[arcs.indices[arc]])
            if len(shard.target_layers):
                end ^= layer_hashes[shard.target_layers[arc]]
            weight = arcs.weights[arc] if len(arcs.weights) else 1.0
            digest += random_bits(random_bits(own, end), np.float64(weight).view(np.int64))
    return digest
