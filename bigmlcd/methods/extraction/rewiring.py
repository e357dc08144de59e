"""A network with the same degrees in every layer and no communities, made by swapping edges.

In a large layer the nodes fall into random classes, and a *bucket* has the edges between two
classes. A swap stays within its bucket, so a task can tell alone that it repeats no edge.
"""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Flags, Floats, Ints, Longs, group_by, join, offsets
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.randomness import derive_seed, random_bits, uniform, uniforms
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.rows import NodeArcs


class Buckets(NamedTuple):
    #: By layer.
    n_classes: Longs
    first: Longs
    #: By bucket: its task, and whether its two classes are the same.
    tasks: Longs
    within: Flags


class RewiredEdges(NamedTuple):
    #: They ascend with the layer.
    buckets: Ints
    sources: Ints
    targets: Ints
    #: Empty when every weight is 1.
    weights: Floats

    def take(self, places: Array) -> "RewiredEdges":
        return RewiredEdges._make(column[places] if len(column) else column for column in self)


def rewire(
    engine: Engine, rows: Parts[NodeArcs], n_edges: Longs, bounds: Longs, block_load: int, seed: int
) -> Parts[NodeArcs]:
    """`n_edges` is by layer."""
    buckets = _plan_buckets(n_edges, max(block_load // 6, 1))
    dealt = engine.step(_deal_edges, rows, buckets, derive_seed(seed, "classes")).mail
    n_tasks = int(buckets.tasks[-1]) + 1
    swapped = engine.step(_swap_edges, dealt, buckets.within, seed, bounds, n=n_tasks).mail
    del dealt
    return engine.map(_replace_arcs, rows, swapped)


def _plan_buckets(n_edges: Longs, task_edges: int) -> Buckets:
    many = np.ceil(np.sqrt(2 * n_edges / tuning.BUCKET_EDGES)).astype(np.int64)
    n_classes = np.where(n_edges > tuning.BUCKET_EDGES, many, 1)
    n_pairs = n_classes * (n_classes + 1) // 2
    within = np.concatenate([np.equal(*np.tril_indices(n)) for n in n_classes])
    sizes = np.repeat(n_edges / n_classes**2, n_pairs) * (2 - within)
    _, tasks = np.unique((np.cumsum(sizes) - sizes) // task_edges, return_inverse=True)
    return Buckets(n_classes, offsets(n_pairs), tasks, within)


def _post(edges: RewiredEdges, receivers: Array, n_receivers: int) -> dict[int, RewiredEdges]:
    indptr, order = group_by(receivers.astype(np.int32, copy=False), n_receivers)
    return {to: edges.take(places) for to, places in split(order, indptr).items()}


def _join(parts: list[RewiredEdges]) -> RewiredEdges:
    weighted = any(len(part.weights) for part in parts)
    weights = (p.weights if len(p.weights) else np.ones(len(p.buckets)) for p in parts if weighted)
    ends = (join((part[i] for part in parts), np.int32) for i in range(3))
    return RewiredEdges._make([*ends, join(weights, np.float64)])


def _deal_edges(rows: NodeArcs, buckets: Buckets, seed: int) -> Out:
    states, owners = rows.arcs.row_of_entries(), rows.node_of_states()
    once = np.flatnonzero(owners[states] < rows.arcs.indices)
    states, targets = states[once], rows.arcs.indices[once]
    layers, sources = rows.layers[states], owners[states]
    first, second = (
        (uniforms(seed, ends.astype(np.int64)) * buckets.n_classes[layers]).astype(np.int32)
        for ends in (sources, targets)
    )
    low, high, turned = np.minimum(first, second), np.maximum(first, second), first > second
    sources[turned], targets[turned] = targets[turned], sources[turned]
    numbers = (buckets.first[layers] + high * (high + 1) // 2 + low).astype(np.int32)
    weights = rows.arcs.weights[once] if len(rows.arcs.weights) else rows.arcs.weights
    edges = RewiredEdges(numbers, sources, targets, weights)
    return Out(send=_post(edges, buckets.tasks[numbers], int(buckets.tasks[-1]) + 1))


def _swap_edges(inbox: dict[int, RewiredEdges], within: Flags, seed: int, bounds: Longs) -> Out:
    edges = _join(list(inbox.values()))
    indptr, order = group_by(edges.buckets, len(within))
    edges = edges.take(order)
    for bucket, scratch in split(order, indptr).items():
        sources, targets = (ends[indptr[bucket] : indptr[bucket + 1]] for ends in edges[1:3])
        seen = np.empty(1 << (3 * len(sources)).bit_length(), np.int64)
        for turn in range(tuning.REWIRING_PASSES):
            seen.fill(-1)
            stream = derive_seed(seed, bucket, turn)
            _swap_pass(sources, targets, bool(within[bucket]), stream, scratch, seen)
    arcs = _join([edges, edges._replace(sources=edges.targets, targets=edges.sources)])
    return Out(
        send=_post(arcs, np.searchsorted(bounds[1:], arcs.sources, "right"), len(bounds) - 1)
    )


def _replace_arcs(rows: NodeArcs, inbox: dict[int, RewiredEdges]) -> NodeArcs:
    """Every state node has kept its degree, so only the columns and weights change."""
    if not inbox:
        return rows
    arcs = _join(list(inbox.values()))
    _, order = group_by(arcs.buckets, int(arcs.buckets.max()) + 1)
    order = order[group_by(arcs.sources[order] - rows.nodes[0], len(rows.nodes))[1]]
    weights = arcs.weights[order] if len(arcs.weights) else arcs.weights
    rewired = rows.arcs._replace(indices=arcs.targets[order], weights=weights)
    if not len(weights) and not len(rows.arcs.weights):
        return rows._replace(arcs=rewired)
    change = rewired.full_weights() - rows.arcs.full_weights()
    strength = rows.strength + np.bincount(rewired.row_of_entries(), change, len(rows.layers))
    return rows._replace(arcs=rewired, strength=strength)


@inline
def _find(seen: Longs, first: int, second: int) -> tuple[int, int]:
    """Return an edge's key, and the slot of a hash set that has it or is free for it."""
    key = np.int64(min(first, second)) << 32 | max(first, second)
    slot = np.int64(random_bits(0, key) >> np.uint64(1)) & (len(seen) - 1)
    while seen[slot] != key and seen[slot] >= 0:
        slot = (slot + 1) & (len(seen) - 1)
    return int(key), int(slot)


@inline
def _insert(seen: Longs, first: int, second: int) -> None:
    key, slot = _find(seen, first, second)
    seen[slot] = key


@lean
def _swap_pass(
    sources: Ints, targets: Ints, within: bool, seed: int, order: Ints, seen: Longs
) -> None:
    """Pair the edges at random, and turn (a, b), (c, d) into (a, d), (c, b) where both are new."""
    for i in range(len(sources)):
        if within and random_bits(seed, 2 * i) & np.uint64(1):
            sources[i], targets[i] = targets[i], sources[i]
        _insert(seen, sources[i], targets[i])
        place = int(uniform(seed, 2 * i + 1) * (i + 1))
        order[i] = order[place]
        order[place] = i
    for k in range(0, len(sources) - 1, 2):
        i, j = order[k], order[k + 1]
        a, b, c, d = sources[i], targets[i], sources[j], targets[j]
        if a != d and c != b and seen[_find(seen, a, d)[1]] < 0 and seen[_find(seen, c, b)[1]] < 0:
            targets[i], targets[j] = d, b
            _insert(seen, a, d)
            _insert(seen, c, b)
