"""Local moves that shorten the code of one block.

With f(x) = x log₂ x, the modules inside one *home* (the whole network, or a module of the level
above, left at rate e) cost

    f(e + Σ enter) − f(e) + Σ [f(exit + visits) − f(exit) − f(enter)] − Σ f(a node's visits there)
"""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Flags, Floats, Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.methods.mapeq.links import Links, Reach, look_ahead, sum_flows, wake_linked
from bigmlcd.methods.multilevel.graph import CACHED_NODES, Graph, Sums, add, wake_neighbours
from bigmlcd.methods.multilevel.tallies import Tallies, shift_member

# The slots of a node's volumes, and the columns of `Code.modules`. Net is exit − enter, and cut is
# exit + enter: unlike those two, net adds up over nodes, and cut needs symmetric arcs only.
VISITS, SENT, RECEIVED = 0, 1, 2
NET, CUT, COST = 1, 2, 3

# Flows are float32 on coarse graphs, so a smaller share of a node's flow may be rounding.
_TOLERANCE = 1e-5
_CACHED_MODULES = 2**14


class Code(NamedTuple):
    """Local labels for a block's nodes and ghosts, and everything that a move must update."""

    labels: Ints
    sizes: Ints
    modules: Floats
    homes: Ints
    #: e + Σ enter, for each home.
    index_rates: Floats
    #: Each node's visits by module, and each hub's sources by module.
    shared: Tallies
    passing: Tallies
    reach: Reach
    #: Scratch, by module: the flow to and from a node, and the bits saved by shared code words.
    sums: Sums
    savings: Floats


def plogp(rates: Array) -> Floats:
    return np.asarray(rates * np.log2(np.where(rates > 0, rates, 1)))


def module_costs(modules: Floats) -> Floats:
    exits, enters = (modules[:, CUT] + modules[:, NET]) / 2, (modules[:, CUT] - modules[:, NET]) / 2
    return plogp(exits + modules[:, VISITS]) - plogp(exits) - plogp(enters)


@inline
def _plogp(rate: float) -> float:
    return rate * math.log(rate) * (1 / math.log(2)) if rate > 0 else 0.0


@inline
def _cost(visits: float, net: float, cut: float) -> float:
    return _plogp((cut + net) / 2 + visits) - _plogp((cut + net) / 2) - _plogp((cut - net) / 2)


@inline
def _sum_savings(graph: Graph, code: Code, node: int, count: int) -> int:
    """A node's state nodes in one module share a code word, which may be reason enough to move."""
    ties, shared, own = graph.ties, code.shared, code.labels[node]
    for k in range(ties.indptr[node], ties.indptr[node + 1]):
        tie, amount = ties.indices[k], ties.weights[k]
        alone = _plogp(amount)
        for entry in range(shared.starts[tie], shared.ends[tie]):
            module = shared.communities[entry]
            if module != own or shared.counts[entry] > 1:
                others = shared.amounts[entry] - amount * (module == own)
                code.savings[module] += _plogp(others + amount) - _plogp(others) - alone
                count = add(code.sums, count, module, 1e-36)
    return count


@inline
def _shift(code: Code, module: int, visits: float, net: float, cut: float) -> None:
    row = code.modules[module]
    row[VISITS], row[NET], row[CUT] = row[VISITS] + visits, row[NET] + net, row[CUT] + cut
    row[COST] = _cost(row[VISITS], row[NET], row[CUT])
    code.index_rates[code.homes[module]] += (cut - net) / 2


@inline
def _relabel(graph: Graph, links: Links, code: Code, node: int, new: int, active: Flags) -> None:
    old, ties, hubs = code.labels[node], graph.ties, links.hubs
    code.labels[node] = new
    code.sizes[old] -= 1
    code.sizes[new] += 1
    for k in range(ties.indptr[node], ties.indptr[node + 1]):
        shift_member(code.shared, ties.indices[k], ties.weights[k], old, new)
    wake_neighbours(graph, code.labels, node, active)
    if len(links.hub_of):
        for k in range(hubs.indptr[node], hubs.indptr[node + 1]):
            shift_member(code.passing, hubs.indices[k], hubs.weights[k], old, new)
        wake_linked(links.walk, code.labels, node, active)
        if code.reach.state[0] != links.hub_of[node]:  # Its arcs may lead to this node.
            code.reach.state[0] = -1


@inline
def _look_ahead(arcs: Csr, links: Links, code: Code, order: Ints, i: int) -> None:
    """Load the next nodes' rows, then their neighbours' labels, and then those modules."""
    if len(code.labels) < CACHED_NODES or i + 12 >= len(order):
        return
    if len(links.hub_of):
        look_ahead(links, code.labels, code.passing, order, i)
        return
    prefetch(arcs.indices, arcs.indptr[order[i + 4]])
    prefetch(arcs.weights, arcs.indptr[order[i + 4]])
    for other in arcs.indices[arcs.indptr[order[i + 2]] : arcs.indptr[order[i + 2] + 1]]:
        prefetch(code.labels, other)
    if len(code.homes) >= _CACHED_MODULES:
        for other in arcs.indices[arcs.indptr[order[i + 1]] : arcs.indptr[order[i + 1] + 1]]:
            module = code.labels[np.uint32(other)]
            prefetch(code.sums.values, module)
            prefetch(code.savings, module)
            prefetch(code.homes, module)
            prefetch(code.modules, 4 * module)


@lean
def move_nodes(
    graph: Graph, links: Links, code: Code, order: Ints, active: Flags, spare: int, n_leaving: int
) -> float:
    """Visit the nodes in `order`, mark those to visit again `active`, and return the bits saved.

    Up to `n_leaving` nodes may start a module of their own, with an unused label from `spare` on.
    """
    arcs, sums, modules, saved, unused = graph.arcs, code.sums, code.modules, 0.0, spare
    for i, node in enumerate(order):
        _look_ahead(arcs, links, code, order, i)
        active[node] = False
        own, count, total = code.labels[node], 0, 0.0
        for arc in range(arcs.indptr[node], arcs.indptr[node + 1]):
            count = add(sums, count, code.labels[arcs.indices[arc]], arcs.weights[arc])
        if len(links.hub_of):
            count = sum_flows(links, code.labels, code.passing, code.reach, node, sums)
        inside = sums.values[own]
        count = _sum_savings(graph, code, node, count)
        for module in sums.touched[:count]:
            total += sums.values[module]
        volumes = graph.volumes.weights[3 * node : 3 * node + 3]
        visits, net, home = volumes[VISITS], volumes[SENT] - volumes[RECEIVED], code.homes[own]

        # What leaving costs, and the index's rate once the node has left and stands alone.
        rate, row = code.index_rates[home], modules[own]
        leaving = _cost(row[VISITS] - visits, row[NET] - net, row[CUT] + 2 * inside - total)
        leaving += code.savings[own] - row[COST] - _plogp(rate)
        rate += inside
        best, best_link, lowest = -1, 0.0, -_TOLERANCE * (visits + total)
        if n_leaving and code.sizes[own] > 1:
            change = leaving + _plogp(rate) + _cost(visits, net, total)
            if change < lowest:
                while code.sizes[unused]:
                    unused = unused + 1 if unused + 1 < len(code.sizes) else spare
                best, lowest = unused, change
        for module in sums.touched[:count]:
            link, saving, row = sums.values[module], code.savings[module], modules[module]
            sums.values[module] = code.savings[module] = 0
            if module != own and code.homes[module] == home:
                change = leaving + _plogp(rate - link) - row[COST] - saving
                change += _cost(row[VISITS] + visits, row[NET] + net, row[CUT] + total - 2 * link)
                if change < lowest:
                    best, best_link, lowest = module, link, change
        if best >= 0:
            code.homes[best] = home
            n_leaving -= best >= spare and code.sizes[best] == 0
            _shift(code, own, -visits, -net, 2 * inside - total)
            _shift(code, best, visits, net, total - 2 * best_link)
            _relabel(graph, links, code, node, best, active)
            saved -= lowest
    return saved


@lean
def add_cuts(arcs: Csr, labels: Ints, modules: Floats) -> None:
    for node in range(len(arcs.indptr) - 1):
        cut = 0.0
        for arc in range(arcs.indptr[node], arcs.indptr[node + 1]):
            cut += arcs.weights[arc] * (labels[arcs.indices[arc]] != labels[node])
        modules[labels[node], CUT] += cut
