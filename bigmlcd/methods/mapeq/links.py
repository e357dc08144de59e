"""Sum the flow between a unit and each module, without writing out the links of relaxed steps."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import AHEAD, ArcBlock
from bigmlcd.kernels.arrays import Array, Floats, Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.tally import Tally, add, clear
from bigmlcd.methods.mapeq.walk import Steps, Walk, around, switch_at
from bigmlcd.methods.multilevel.moves import Node, is_own, run_of, weight_of


class Passing(NamedTuple):
    """For a walker that is free to change layer: each node's `relaxed`, summed by module.

    A node's entries start at its first state node. The last has its module as `~module`. A task
    reads these, one or two for most neighbours, in place of a row of layers.
    """

    modules: Ints
    flows: Array


class Unit(NamedTuple):
    """The rows from `start` to `stop` that have the label `own`, and their node's labels."""

    node: Node
    start: int
    stop: int
    own: Any
    node_labels: Ints


@inline
def _layer(walk: Walk, row: Any) -> Any:
    return np.int64(walk.layers[row]) if len(walk.layers) else 0


@inline
def _holds(unit: Unit, labels: Ints, row: Any) -> Any:
    return unit.start <= row < unit.stop and labels[row] == unit.own


@inline
def list_passing(passing: Passing, walk: Walk, labels: Ints, node: Any, tally: Tally) -> None:
    first, count = walk.node_ptr[node], 0
    for row in range(first, walk.node_ptr[node + 1]):
        count = add(tally, count, labels[row], walk.relaxed[row])
    for k in range(count):
        module = tally.labels[tally.used[k]]
        passing.modules[first + k] = module if k + 1 < count else -1 - module
        passing.flows[first + k] = tally.sums[tally.used[k]]
    clear(tally, count)


@lean
def fill_passing(passing: Passing, walk: Walk, labels: Ints, tally: Tally) -> None:
    for node in range(len(walk.node_ptr) - 1):
        list_passing(passing, walk, labels, node, tally)


@inline
def sum_reach(
    block: ArcBlock, walk: Walk, steps: Steps, labels: Ints, node: Node, reach: Tally
) -> int:
    """Sum the weight from all of a node's state nodes to each module. Return the count of
    modules, or -1 if an arc leads back to the node, whose own labels may yet change."""
    count, n_runs, last = 0, steps.out.shape[1], np.uint64(len(block.indices) - 1)
    for row in range(node.first, node.stop):
        factor = steps.out[walk.layers[row], 0]
        for arc in run_of(block, node, row, 0, n_runs):
            prefetch(labels, block.indices[min(arc + np.uint64(AHEAD), last)])
            if is_own(node, block.indices[arc]):
                clear(reach, count)
                return -1
            label = labels[np.uint32(block.indices[arc])]
            count = add(reach, count, label, factor * weight_of(block, arc))
    return count


@inline
def sum_out(
    block: ArcBlock,
    walk: Walk,
    steps: Steps,
    labels: Ints,
    unit: Unit,
    rates: Floats,
    has_reach: bool,
    tally: Tally,
) -> tuple[int, float, float]:
    """Sum a unit's flow to each module, less its relaxed steps if `has_reach`.

    Return the count of modules, the unit's flow to itself, and its `relaxed`. `rates` is zeros.
    """
    node, low, high, relaxed = unit.node, unit.start, unit.stop, 0.0
    for row in range(unit.start, unit.stop):
        if labels[row] != unit.own:
            continue
        rates[row - node.first] += walk.direct[row] if len(walk.direct) else 1.0
        if steps.is_free:
            relaxed += walk.relaxed[row]
            continue
        for entry in around(walk, steps, row):
            other, factor = switch_at(walk, entry, False)
            rates[other - node.first] += walk.relaxed[row] * factor
            low, high = min(low, other), max(high, other + 1)
    everywhere = 0.0 if has_reach else relaxed
    if everywhere:
        low, high = node.first, node.stop
    count, looping, n_runs, last = 0, 0.0, steps.out.shape[1], np.uint64(len(block.indices) - 1)
    for row in range(low, high):
        rate, rates[row - node.first] = rates[row - node.first] + everywhere, 0.0
        for run in range(n_runs):
            factor = rate * steps.out[_layer(walk, row), run]
            if not factor:
                continue
            for arc in run_of(block, node, row, run, n_runs):
                prefetch(labels, block.indices[min(arc + np.uint64(AHEAD), last)])
                other, flow = block.indices[arc], factor * weight_of(block, arc)
                label = labels[np.uint32(other)]
                if is_own(node, other):
                    if _holds(unit, labels, other):
                        looping += flow
                        continue
                    label = unit.node_labels[other - node.first]
                count = add(tally, count, label, flow)
    return count, looping, relaxed


@inline
def sum_in(
    block: ArcBlock,
    walk: Walk,
    steps: Steps,
    labels: Ints,
    passing: Passing,
    unit: Unit,
    tally: Tally,
    count: int,
) -> int:
    """Add the flow from each module to a unit of state nodes, and return the count of modules."""
    node, n_runs, last = unit.node, steps.into.shape[1], np.uint64(len(block.indices) - 1)
    for row in range(unit.start, unit.stop):
        for run in range(n_runs if labels[row] == unit.own else 0):
            factor = steps.into[walk.layers[row], run]
            if not factor:
                continue
            for arc in run_of(block, node, row, run, n_runs):
                _load_early(walk, labels, passing, block.indices, arc, last)
                other, weight = np.uint32(block.indices[arc]), factor * weight_of(block, arc)
                is_near = is_own(node, np.int64(other))
                if steps.is_free and not is_near:
                    count = add(tally, count, labels[other], walk.direct[other] * weight)
                    entry, module = np.uint64(walk.firsts[other]), np.int32(0)
                    while module >= 0:
                        module, flow = passing.modules[entry], passing.flows[entry] * weight
                        count = add(tally, count, max(module, -1 - module), flow)
                        entry += np.uint64(1)
                    continue
                # The first turn is for the direct step, and the rest for the relaxed ones.
                entries = around(walk, steps, other)
                for place in range(entries.start - 1, entries.stop):
                    source, flow = np.int64(other), walk.direct[other]
                    if place >= entries.start:
                        source, flow = switch_at(walk, place, True)
                        flow *= walk.relaxed[source]
                    if not is_near:
                        count = add(tally, count, labels[source], flow * weight)
                    elif not _holds(unit, labels, source):
                        label = unit.node_labels[source - node.first]
                        count = add(tally, count, label, flow * weight)
    return count


@inline
def _load_early(
    walk: Walk, labels: Ints, passing: Passing, indices: Ints, arc: Any, last: Any
) -> None:
    """Load a later neighbour's values, and the entries of one whose values have arrived."""
    later = indices[min(arc + np.uint64(AHEAD), last)]
    prefetch(labels, later)
    prefetch(walk.direct, later)
    prefetch(walk.firsts, later)
    first = walk.firsts[np.uint32(indices[min(arc + np.uint64(AHEAD // 2), last)])]
    prefetch(passing.modules, first)
    prefetch(passing.flows, first)
