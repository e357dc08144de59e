"""The flow between state nodes, in a form that is never written out link by link.

A step has two parts: the walker picks one of its node's state nodes, and then one of that state
node's arcs. So the flow from s to u is

    Σ_t w(t, u) × (direct[t] if s is t, + relaxed[s] × factor(s, t))

where the factor is 1 for the state nodes t that s may relax to, or is listed in `switches`.
"""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean


class Switches(NamedTuple):
    """Factors between the state nodes of one node. Row t lists each s that it has any with."""

    indptr: Longs
    indices: Ints
    #: factor(s, t), and factor(t, s).
    arriving: Floats
    departing: Floats


class Walk(NamedTuple):
    """What the map equation knows of a graph's rows. A coarse graph's arcs are its flows, both
    ways summed, and it leaves all that is about steps empty."""

    node_ptr: Ints
    layers: Ints
    #: The first state node of each state node's node.
    firsts: Ints
    direct: Floats
    relaxed: Floats
    switches: Switches
    #: How often a recorded step reaches each row, and how much more often one leaves it. `net` is
    #: empty if it is 0 everywhere.
    visits: Floats
    net: Floats
    #: On a coarse graph, a *tie* is a node whose state nodes are in several rows. These give the
    #: node's visits in each: by row, and by tie.
    ties: Csr
    members: Csr


class Steps(NamedTuple):
    """How the walker may step."""

    #: By layer and run of arcs: the factor on a weight as a way out, and as a way in.
    out: Floats
    into: Floats
    #: How many layers away the walker may relax to, and whether that is anywhere.
    reach: int
    is_free: bool
    #: The weight that counts as 1.
    unit: float
    #: The most state nodes that one node has.
    most_copies: int
    #: A unit tries only the modules that have this share of its heaviest link.
    least_share: float


def no_switches() -> Switches:
    return Switches(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))


@inline
def around(walk: Walk, steps: Steps, row: Any) -> Any:
    """Return a range with one entry for each state node that a state node switches with."""
    if len(walk.switches.indptr):
        return range(walk.switches.indptr[row], walk.switches.indptr[row + 1])
    low, high, layers = np.int64(row), np.int64(row) + 1, walk.layers
    if not len(walk.relaxed):
        return range(low, low)
    while low > walk.firsts[row] and layers[row] - layers[low - 1] <= steps.reach:
        low -= 1
    while high < len(layers) and walk.firsts[high] == walk.firsts[row]:
        if layers[high] - layers[row] > steps.reach:
            break
        high += 1
    return range(low, high)


@inline
def switch_at(walk: Walk, entry: Any, is_arriving: bool) -> tuple[Any, float]:
    """Return the other state node of an entry of `around`, and the factor from or to it."""
    switches = walk.switches
    if not len(switches.indptr):
        return entry, 1.0
    factor = switches.arriving[entry] if is_arriving else switches.departing[entry]
    return np.int64(switches.indices[entry]), factor


@lean
def sum_around(walk: Walk, steps: Steps, values: Floats, is_arriving: bool, sums: Floats) -> None:
    """Sum `values` over the state nodes that each one switches with, times their factors."""
    for node in range(len(walk.node_ptr) - 1):
        rows, total = range(walk.node_ptr[node], walk.node_ptr[node + 1]), 0.0
        for row in rows:
            total += values[row]
        for row in rows:
            if not steps.is_free:
                total = 0.0
                for entry in around(walk, steps, row):
                    other, factor = switch_at(walk, entry, is_arriving)
                    total += values[other] * factor
            sums[row] = total
