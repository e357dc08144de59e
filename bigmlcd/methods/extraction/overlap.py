"""The paper's refinement: take candidates best first, unless they overlap one already taken."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints, Longs, offsets
from bigmlcd.kernels.jit import inline, lean


class OverlapRule(NamedTuple):
    limits: Floats
    by_cells: bool
    against_all: bool


class Index(NamedTuple):
    """The kept sets that have item i are `sets[starts[i]:stops[i]]`."""

    starts: Longs
    stops: Longs
    sets: Ints
    #: For each earlier set, how many items it shares with the current one.
    shared: Ints


def keep_distinct(
    members: Csr, layers: Csr, limits: Floats, measure: str, against_all: bool = False
) -> Flags:
    """Return whether each candidate (row) is kept at each limit on the overlap (column).

    One pass serves all limits, and a candidate meets only those kept ones that it touches. With
    `against_all`, a better candidate stands in its way even if that was not kept.
    """
    kept = np.ones((members.n_rows, len(limits)), np.bool_)
    met = np.empty(members.n_rows, np.int32)
    is_own = np.zeros(int(layers.indices.max(initial=0)) + 1, np.bool_)
    rule = OverlapRule(limits, measure == "cells", against_all)
    _refine(members, layers, _index(members), _index(layers), rule, met, is_own, kept)
    return kept


def _index(sets: Csr) -> Index:
    starts = offsets(np.bincount(sets.indices))
    places = np.empty(len(sets.indices), np.int32)
    return Index(starts, starts.copy(), places, np.zeros(sets.n_rows, np.int32))


@inline
def _enter(index: Index, items: Ints, number: int) -> None:
    for item in items:
        index.sets[index.stops[item]] = number
        index.stops[item] += 1


@inline
def _meet(index: Index, items: Ints, other_index: Index, met: Ints, n_met: int) -> int:
    """Count the items shared with each set in the index, and list the sets not yet met."""
    for item in items:
        for other in index.sets[index.starts[item] : index.stops[item]]:
            if index.shared[other] == 0 and other_index.shared[other] == 0:
                met[n_met] = other
                n_met += 1
            index.shared[other] += 1
    return n_met


@lean
def _refine(
    members: Csr,
    layers: Csr,
    by_node: Index,
    by_layer: Index,
    rule: OverlapRule,
    met: Ints,
    is_own: Flags,
    kept: Flags,
) -> None:
    limits, by_cells, against_all = rule
    for number in range(len(kept)):
        nodes = members.indices[members.indptr[number] : members.indptr[number + 1]]
        own_layers = layers.indices[layers.indptr[number] : layers.indptr[number + 1]]
        n_met = _meet(by_node, nodes, by_layer, met, 0)
        n_met = _meet(by_layer, own_layers, by_node, met, n_met)
        for layer in own_layers:
            is_own[layer] = True
        for other in met[:n_met]:
            its_layers = layers.indices[layers.indptr[other] : layers.indptr[other + 1]]
            n_nodes, n_layers = members.indptr[other + 1] - members.indptr[other], len(its_layers)
            same_nodes, same_layers = by_node.shared[other], 0
            by_node.shared[other] = by_layer.shared[other] = 0
            for layer in its_layers:
                same_layers += is_own[layer]
            if by_cells:
                smaller = min(len(nodes) * len(own_layers), n_nodes * n_layers)
                overlap = same_nodes * same_layers / smaller
            else:
                overlap = same_nodes / (len(nodes) + n_nodes - same_nodes) / 2
                overlap += same_layers / (len(own_layers) + n_layers - same_layers) / 2
            # The margin keeps an overlap that equals a limit from exceeding it by rounding.
            for k in range(len(limits)):
                is_rival = kept[other, k] | against_all
                kept[number, k] &= not (is_rival & (overlap - 1e-12 > limits[k]))
        for layer in own_layers:
            is_own[layer] = False
        lowest = 0.0 if against_all else 1.0
        for k in range(len(limits)):
            lowest = min(lowest, limits[k]) if kept[number, k] else lowest
        if lowest < 1:
            _enter(by_node, nodes, number)
        # Without a shared node, only equation 21 sees an overlap, and of a half at most.
        if lowest < 0.5 and not by_cells:
            _enter(by_layer, own_layers, number)
