"""A network with the same degrees in every layer and no communities, made by swapping edges.

Nodes fall into random classes, and a task takes the edges between two classes. A swap of their
ends stays between those classes, so the task can tell alone that it makes no repeated edge.
"""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.arrays import Array, Floats, Ints, Longs, group_by, join
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.jit import inline, lean
from bigmlcd.engine.randomness import derive_seed, random_bits, uniform, uniforms
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.methods.extraction.rows import Rows

# Each pass offers every edge one swap.
_PASSES = 4


class Edges(NamedTuple):
    layers: Ints
    sources: Ints
    targets: Ints
    #: Empty when every weight is 1.
    weights: Floats

    def take(self, places: Array) -> "Edges":
        return Edges._make(column[places] if len(column) else column for column in self)


def rewire(engine: Engine, rows: Parts[Rows], bounds: Longs, seed: int) -> Parts[Rows]:
    n_classes = math.ceil(math.sqrt(len(rows)))
    dealt = engine.step(_deal_edges, rows, n_classes, derive_seed(seed, "classes")).mail
    pairs = [(low, high) for high in range(n_classes) for low in range(high + 1)]
    seeds = Each([derive_seed(seed, *pair) for pair in pairs])
    within = Each([low == high for low, high in pairs])
    swapped = engine.step(_swap_edges, dealt, within, seeds, bounds).mail
    del dealt
    return engine.map(_replace_arcs, rows, swapped)


def _post(edges: Edges, receivers: Array, n_receivers: int) -> dict[int, Edges]:
    indptr, order = group_by(receivers.astype(np.int32, copy=False), n_receivers)
    return {to: edges.take(places) for to, places in split(order, indptr).items()}


def _join(parts: list[Edges]) -> Edges:
    weighted = any(len(part.weights) for part in parts)
    weights = (p.weights if len(p.weights) else np.ones(len(p.layers)) for p in parts if weighted)
    ends = (join((part[i] for part in parts), np.int32) for i in range(3))
    return Edges._make([*ends, join(weights, np.float64)])


def _deal_edges(rows: Rows, n_classes: int, seed: int) -> Out:
    states = rows.arcs.row_of_entries()
    edges = Edges(rows.layers[states], rows.node_of_states()[states], *rows.arcs[1:])
    edges = edges.take(np.flatnonzero(edges.sources < edges.targets))
    first, second = (
        (uniforms(seed, ends.astype(np.int64)) * n_classes).astype(np.int32) for ends in edges[1:3]
    )
    low, high, turned = np.minimum(first, second), np.maximum(first, second), first > second
    edges.sources[turned], edges.targets[turned] = edges.targets[turned], edges.sources[turned]
    return Out(send=_post(edges, high * (high + 1) // 2 + low, n_classes * (n_classes + 1) // 2))


def _swap_edges(inbox: dict[int, Edges], within: bool, seed: int, bounds: Longs) -> Out:
    edges = _join(list(inbox.values()))
    indptr, order = group_by(edges.layers, int(edges.layers.max(initial=0)) + 1)
    edges = edges.take(order)
    for layer, places in split(order, indptr).items():
        run = slice(indptr[layer], indptr[layer + 1])
        seen = np.empty(1 << (3 * len(places)).bit_length(), np.int64)
        for turn in range(_PASSES):
            seen.fill(-1)
            stream = derive_seed(seed, layer, turn)
            _swap_pass(edges.sources[run], edges.targets[run], within, stream, places, seen)
    arcs = _join([edges, edges._replace(sources=edges.targets, targets=edges.sources)])
    return Out(
        send=_post(arcs, np.searchsorted(bounds[1:], arcs.sources, "right"), len(bounds) - 1)
    )


def _replace_arcs(rows: Rows, inbox: dict[int, Edges]) -> Rows:
    """Every state node has kept its degree, so only the columns and weights change."""
    if not inbox:
        return rows
    arcs = _join(list(inbox.values()))
    _, order = group_by(arcs.layers, int(arcs.layers.max()) + 1)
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
        order[i], order[place] = order[place], i
    for k in range(0, len(sources) - 1, 2):
        i, j = order[k], order[k + 1]
        a, b, c, d = sources[i], targets[i], sources[j], targets[j]
        if a != d and c != b and seen[_find(seen, a, d)[1]] < 0 and seen[_find(seen, c, b)[1]] < 0:
            targets[i], targets[j] = d, b
            _insert(seen, a, d)
            _insert(seen, c, b)
