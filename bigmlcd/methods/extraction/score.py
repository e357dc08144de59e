"""Kernels that keep the score of one vertex-layer set (B, L) up to date as it changes.

The *excess* of a layer is X = Σ (x_uv − d_u d_v / 2m) over the pairs of B. With T = Σ max(X, 0)
over L, the score is H = T² / (n² |L| C(|B|, 2)).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Flags, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.methods.extraction.rows import NodeArcs

# A node's mark.
FAR, NEAR, MEMBER = 0, 1, 2
# Places in `Tracker.counts`.
SIZE, N_NEAR, N_CHOSEN, KEY, WORK = range(5)

#: A change must raise the score by this factor, so that rounding cannot make a search go round.
BETTER = 1 + 1e-11


class Tracker(NamedTuple):
    """One set at a time. Clearing it costs as much as the set's neighbourhood."""

    marks: Array
    #: The weight of each node's edges to B, over L.
    links: Floats
    #: The nodes that are not FAR, and scratch space for a value of each.
    near: Ints
    values: Floats
    #: By layer: 1 / 2m, the excess, the strength of B, and whether it is in L.
    inverse_totals: Floats
    excess: Floats
    volume: Floats
    is_chosen: Flags
    #: L as a list, and scratch space for the next one and for the difference.
    chosen: Ints
    ranked: Ints
    flips: Ints
    counts: Longs


def make_tracker(n_nodes: int, totals: Floats) -> Tracker:
    n_layers = len(totals)
    return Tracker(
        marks=np.zeros(n_nodes, np.uint8),
        links=np.zeros(n_nodes),
        near=np.empty(n_nodes, np.int32),
        values=np.empty(n_nodes),
        inverse_totals=np.divide(1, totals, np.zeros(n_layers), where=totals > 0),
        excess=np.zeros(n_layers),
        volume=np.zeros(n_layers),
        is_chosen=np.zeros(n_layers, np.bool_),
        chosen=np.empty(n_layers, np.int32),
        ranked=np.empty(n_layers, np.int32),
        flips=np.zeros(n_layers, np.int32),
        counts=np.zeros(WORK + 1, np.int64),
    )


@inline
def node_key(node: Any) -> Any:
    """A set's key is the exclusive or of those of its nodes and layers."""
    return np.int64(random_bits(1, node) >> np.uint64(1))


@inline
def _layer_key(layer: Any) -> Any:
    return np.int64(random_bits(2, layer) >> np.uint64(1))


@inline
def root_of_pairs(size: Any) -> Any:
    return math.sqrt(size * (size - 1) / 2)


@inline
def total_excess(tracker: Tracker) -> float:
    total = 0.0
    for i in range(tracker.counts[N_CHOSEN]):
        total += max(tracker.excess[tracker.chosen[i]], 0.0)
    return total


@inline
def _weight_to_members(rows: NodeArcs, tracker: Tracker, state: int) -> float:
    arcs, marks = rows.arcs, tracker.marks
    start, stop = arcs.indptr[state], arcs.indptr[state + 1]
    tracker.counts[WORK] += stop - start
    if len(arcs.weights):
        weight = 0.0
        for arc in range(start, stop):
            weight += arcs.weights[arc] * (marks[np.uint32(arcs.indices[arc])] >> 1)
        return weight
    count = 0
    for arc in range(start, stop):
        count += marks[np.uint32(arcs.indices[arc])] >> 1
    return float(count)


@lean
def _spread(rows: NodeArcs, tracker: Tracker, state: int, sign: float) -> None:
    """Add a state node's edges to its neighbours' links, or take them off."""
    arcs, marks, n_near = rows.arcs, tracker.marks, tracker.counts[N_NEAR]
    for arc in range(arcs.indptr[state], arcs.indptr[state + 1]):
        node = np.uint32(arcs.indices[arc])
        tracker.links[node] += sign * arcs.weights[arc] if len(arcs.weights) else sign
        if marks[node] == FAR:
            marks[node], tracker.near[n_near] = NEAR, node
            n_near += 1
    tracker.counts[N_NEAR] = n_near
    tracker.counts[WORK] += arcs.indptr[state + 1] - arcs.indptr[state]


@lean
def toggle(rows: NodeArcs, tracker: Tracker, node: int) -> None:
    """Add a node to B, or remove it."""
    counts, leaves = tracker.counts, tracker.marks[node] == MEMBER
    if tracker.marks[node] == FAR:
        tracker.near[counts[N_NEAR]] = node
        counts[N_NEAR] += 1
    tracker.marks[node] = NEAR if leaves else MEMBER
    counts[SIZE] += -1 if leaves else 1
    counts[KEY] ^= node_key(rows.nodes[node])
    sign = -1.0 if leaves else 1.0
    for state in range(rows.node_ptr[node], rows.node_ptr[node + 1]):
        layer, strength = rows.layers[state], rows.strength[state]
        others = tracker.volume[layer] - strength * leaves
        expected = strength * tracker.inverse_totals[layer] * others
        tracker.excess[layer] += sign * (_weight_to_members(rows, tracker, state) - expected)
        tracker.volume[layer] += sign * strength
        if tracker.is_chosen[layer]:
            _spread(rows, tracker, state, sign)


@lean
def total_after(rows: NodeArcs, tracker: Tracker, node: int, total: float, floor: float) -> float:
    """Return T after toggling a node, given T now. A result up to `floor` may be too low."""
    leaves, links = tracker.marks[node] == MEMBER, tracker.links[node]
    sign = -1.0 if leaves else 1.0
    first, stop = rows.node_ptr[node], rows.node_ptr[node + 1]
    tracker.counts[WORK] += stop - first
    # The links summed over L are enough, unless a layer's excess may fall below zero.
    linear, slack = total + sign * links, 0.0
    for state in range(first, stop):
        layer, strength = rows.layers[state], rows.strength[state]
        if tracker.is_chosen[layer]:
            others = tracker.volume[layer] - strength * leaves
            unlinked = (
                tracker.excess[layer] - sign * strength * tracker.inverse_totals[layer] * others
            )
            linear += unlinked - max(tracker.excess[layer], 0.0)
            slack += max(min(strength, links) * leaves - unlinked, 0.0)
    if slack == 0 or linear + slack <= floor:
        return float(linear)
    for state in range(first, stop):
        layer, strength = rows.layers[state], rows.strength[state]
        if tracker.is_chosen[layer]:
            others = tracker.volume[layer] - strength * leaves
            expected = strength * tracker.inverse_totals[layer] * others
            change = sign * (_weight_to_members(rows, tracker, state) - expected)
            total += max(tracker.excess[layer] + change, 0.0) - max(tracker.excess[layer], 0.0)
    return total


@lean
def rank_layers(tracker: Tracker) -> tuple[int, float]:
    """Put the best layer set for B at the head of `ranked`. Return its size and T / √|L|."""
    ranked, excess, n_ranked = tracker.ranked, tracker.excess, 0
    for layer in range(len(excess)):
        if excess[layer] > (BETTER - 1) * tracker.volume[layer] > 0:
            place = n_ranked
            while place and excess[ranked[place - 1]] < excess[layer]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = layer
            n_ranked += 1
    tracker.counts[WORK] += len(excess)
    n_best, best, total = 0, 0.0, 0.0
    for i in range(n_ranked):
        total += excess[ranked[i]]
        if total / math.sqrt(i + 1) > best:
            n_best, best = i + 1, total / math.sqrt(i + 1)
    return n_best, best


@lean
def set_layers(rows: NodeArcs, tracker: Tracker, layers: Ints) -> None:
    """Make `layers` L. Only the layers that come or go change the links."""
    counts, flips = tracker.counts, tracker.flips
    for i in range(counts[N_CHOSEN]):
        flips[tracker.chosen[i]] -= 1
    counts[N_CHOSEN] = len(layers)
    for i in range(len(layers)):
        tracker.chosen[i] = layers[i]
        flips[layers[i]] += 1
    for i in range(counts[N_NEAR]):
        node = tracker.near[i]
        if tracker.marks[node] == MEMBER:
            for state in range(rows.node_ptr[node], rows.node_ptr[node + 1]):
                if flips[rows.layers[state]]:
                    _spread(rows, tracker, state, float(flips[rows.layers[state]]))
    for layer in range(len(flips)):
        if flips[layer]:
            tracker.is_chosen[layer], flips[layer] = flips[layer] > 0, 0
            counts[KEY] ^= _layer_key(layer)


@lean
def clear(tracker: Tracker) -> None:
    for i in range(tracker.counts[N_NEAR]):
        tracker.marks[tracker.near[i]], tracker.links[tracker.near[i]] = FAR, 0.0
    for layer in range(len(tracker.excess)):
        tracker.excess[layer], tracker.volume[layer], tracker.is_chosen[layer] = 0.0, 0.0, False
    for place in range(WORK):
        tracker.counts[place] = 0
