"""Factors with which a walker changes layer at a node: given as edges, or from similarity."""

import math
from typing import Any

import numpy as np

from bigmlcd.blocks.states import States
from bigmlcd.blocks.streamed import ArcBlock, Stream
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints, group_by
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.methods.mapeq.walk import Switches, Walk
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.multilevel.moves import Node, open_node, weight_of
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.network import manifest_of

# State nodes, their partners, the weight of switching, and whether a pair is listed at its target.
_Pairs = tuple[Ints, Ints, Floats, Flags]


def joins_own_copies(stream: Stream, arcs: Arcs) -> bool:
    """Say whether every inter-layer edge joins a node to itself."""
    return all(arcs.collect(_are_own, Shared(stream.states), stream.kinds))


def explicit_switches(stream: Stream, arcs: Arcs, strength: Floats, unit: float) -> Switches:
    """Equation 1: the walker takes an inter-layer edge, and then an edge of the layer there."""
    found = arcs.collect(_list_inter, Shared(stream.states), stream.kinds)
    return _make_switches(found, strength * unit, manifest_of(stream.network).inter_directed)


def similarity_switches(arcs: Arcs, walk: Walk, reach: int, strength: Floats) -> Switches:
    """Neighbourhood flow coupling (Aslak, Rosvall and Lehmann 2018): the walker relaxes to a layer
    in proportion to one less the Jensen–Shannon divergence of the node's neighbours in the two."""
    known = Shared((walk.node_ptr, walk.layers, walk.firsts))
    return _make_switches(arcs.collect(_list_similar, known, reach), strength, False)


def _make_switches(found: list[_Pairs], strength: Floats, is_directed: bool) -> Switches:
    rows, others, weights, is_reversed = map(np.concatenate, zip(*found, strict=True))
    inverse = np.divide(1, strength, np.zeros(len(strength)), where=strength > 0)
    arriving = weights * inverse[rows] * (is_reversed | (not is_directed))
    departing = weights * inverse[others] * ~is_reversed
    indptr, order = group_by(rows, len(strength))
    return Switches(indptr, others[order], arriving[order], departing[order])


def _list_inter(block: ArcBlock, states: States, kinds: tuple[Kind, ...]) -> _Pairs:
    shifts = np.repeat(states.node_ptr[block.nodes] - block.row_ptr[:-1], np.diff(block.row_ptr))
    runs = np.array([run for run, kind in enumerate(kinds) if kind >= Kind.INTER])
    wanted = (np.arange(len(shifts))[:, None] * len(kinds) + runs).ravel()
    arcs = Csr(block.indptr.astype(np.int64), block.indices, block.weights).take_rows(wanted)
    rows, run = np.divmod(wanted[arcs.row_of_entries()], len(kinds))
    is_reversed = np.array(kinds)[run] == Kind.INTER_REVERSED
    return (rows + shifts[rows]).astype(np.int32), arcs.indices, arcs.full_weights(), is_reversed


def _are_own(block: ArcBlock, states: States, kinds: tuple[Kind, ...]) -> bool:
    rows, others, _, _ = _list_inter(block, states, kinds)
    return np.array_equal(*np.searchsorted(states.node_ptr, [rows, others], "right"))


def _list_similar(block: ArcBlock, known: tuple[Ints, Ints, Ints], reach: int) -> _Pairs:
    copies = np.diff(block.row_ptr).astype(np.int64)
    size = int((copies * np.minimum(copies, 2 * reach + 1)).sum())
    pairs, weights = np.empty((2, size), np.int32), np.empty(size)
    count = _compare_layers(block, *known, reach, pairs, weights)
    return (
        pairs[0, :count].copy(),
        pairs[1, :count].copy(),
        weights[:count].copy(),
        np.zeros(count, bool),
    )


@inline
def _arcs_out(block: ArcBlock, node: Node, row: Any) -> tuple[int, int, float]:
    """Return where a state node's edges within its layer start and stop, and their weight."""
    n_runs = (len(block.indptr) - 1) // block.row_ptr[-1]
    at, strength = (row + node.shift) * n_runs, 0.0
    for arc in range(block.indptr[at], block.indptr[at + 1]):
        strength += weight_of(block, arc)
    return block.indptr[at], block.indptr[at + 1], strength


@inline
def _similarity(block: ArcBlock, firsts: Ints, node: Node, one: Any, other: Any) -> float:
    """Return 1 − JSD. Only the neighbours that both layers have add to it."""
    (i, i_stop, mine), (j, j_stop, theirs) = (
        _arcs_out(block, node, one),
        _arcs_out(block, node, other),
    )
    total = 0.0
    while i < i_stop and j < j_stop:
        gap = firsts[block.indices[i]] - firsts[block.indices[j]]
        if gap == 0:
            p, q = weight_of(block, i) / mine, weight_of(block, j) / theirs
            total += (p * math.log2(1 + q / p) + q * math.log2(1 + p / q)) / 2
        i, j = i + (gap <= 0), j + (gap >= 0)
    return total


@lean
def _compare_layers(
    block: ArcBlock,
    node_ptr: Ints,
    layers: Ints,
    firsts: Ints,
    reach: int,
    pairs: Ints,
    weights: Floats,
) -> int:
    count = 0
    for place in range(len(block.nodes)):
        node = open_node(block, node_ptr, place)
        for one in range(node.first, node.stop):
            for other in range(max(node.first, one - reach), min(node.stop, one + reach + 1)):
                if abs(layers[one] - layers[other]) <= reach:
                    pairs[0, count], pairs[1, count] = one, other
                    weights[count] = _similarity(block, firsts, node, one, other)
                    count += weights[count] > 0
    return count
