"""The flows between state nodes, summed by module without ever being written out."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints, Longs, empty_csr, group_by, stack_rows
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.methods.multilevel.graph import (
    Sums,
    add,
    allocate,
    flush,
    make_sums,
    merge_rows,
    transpose,
    trim,
)
from bigmlcd.methods.multilevel.tallies import Tallies
from bigmlcd.metrics.flow import Walk


class Links(NamedTuple):
    """A `Walk` with the look-ups that a move needs. On a coarse graph it is empty."""

    walk: Walk
    #: For each state node, the hubs that it passes through.
    hubs: Csr
    #: The hub that leads to each state node's arcs. Each ghost has a hub of its own, after these.
    hub_of: Ints


class Reach(NamedTuple):
    """The weight from one hub to each module, kept while that hub's state nodes are visited."""

    sums: Sums
    #: The hub, or -1; the number of modules; whether one of its arcs is a self-loop.
    state: Longs


def make_links(walk: Walk) -> Links:
    n_states, n_hubs = walk.out.n_rows, walk.sources.n_rows
    own = np.repeat(np.arange(n_hubs), np.diff(walk.hub_ptr))
    hub_of = np.append(own, n_hubs + np.arange(len(walk.direct) - n_states)).astype(np.int32)
    return Links(walk, transpose(walk.sources, n_states), hub_of)


def no_links() -> Links:
    none = empty_csr(0)
    return make_links(Walk(none, none, np.empty(0), np.zeros(1, np.int64), none))


def make_reach(n_labels: int) -> Reach:
    return Reach(make_sums(n_labels), np.array([-1, 0, 0]))


def flow_inside(walk: Walk, labels: Ints, n_labels: int) -> Floats:
    """Return the flow from the block's state nodes that stays in each module."""
    inside = np.zeros(n_labels)
    _flow_inside(walk, labels, np.zeros(n_labels), inside)
    return inside


def flows_between(walk: Walk, clusters: Ints, n_clusters: int, limit: int) -> Csr | None:
    """Return the block's flow between clusters, both ways summed; None if above `limit` arcs."""
    states = group_by(clusters[: walk.out.n_rows], n_clusters)
    hubs = transpose(merge_rows(walk.sources, None, clusters, n_clusters), n_clusters)
    flows = allocate(n_clusters, limit // 2 + n_clusters, np.float32)
    if not _flows_between(walk, clusters, states, hubs, make_sums(n_clusters), flows):
        return None
    both = stack_rows([trim(flows), transpose(trim(flows), n_clusters)])
    return merge_rows(both, group_by(np.tile(np.arange(n_clusters, dtype=np.int32), 2), n_clusters))


@inline
def _weight(arcs: Csr, arc: int) -> float:
    return float(arcs.weights[arc]) if len(arcs.weights) else 1.0


@inline
def _hub_arcs(walk: Walk, hub: int) -> range:
    return range(walk.out.indptr[walk.hub_ptr[hub]], walk.out.indptr[walk.hub_ptr[hub + 1]])


@inline
def _add_flow(sums: Sums, count: int, module: int, flow: float) -> int:
    # An accumulator takes 0 for untouched.
    return add(sums, count, np.uint32(module), max(flow, 1e-36))


@inline
def _fill_reach(walk: Walk, labels: Ints, hub: int, reach: Reach) -> None:
    for module in reach.sums.touched[: reach.state[1]]:
        reach.sums.values[module] = 0
    count, has_loop = 0, False
    for arc in _hub_arcs(walk, hub):
        other = walk.out.indices[arc]
        count = _add_flow(reach.sums, count, labels[other], _weight(walk.out, arc))
        has_loop |= walk.hub_ptr[hub] <= other < walk.hub_ptr[hub + 1]
    reach.state[0], reach.state[1], reach.state[2] = hub, count, has_loop


@inline
def look_ahead(links: Links, labels: Ints, passing: Tallies, order: Ints, i: int) -> None:
    """Load what `sum_flows` reads of the next state nodes' neighbours, one look-up at a time."""
    into, hub_of = links.walk.into, links.hub_of
    prefetch(into.indices, into.indptr[order[i + 12]])
    for other in into.indices[into.indptr[order[i + 8]] : into.indptr[order[i + 8] + 1]]:
        prefetch(labels, other)
        prefetch(hub_of, other)
        prefetch(links.walk.direct, other)
    for other in into.indices[into.indptr[order[i + 4]] : into.indptr[order[i + 4] + 1]]:
        prefetch(passing.starts, hub_of[np.uint32(other)])
        prefetch(passing.ends, hub_of[np.uint32(other)])
    for other in into.indices[into.indptr[order[i + 2]] : into.indptr[order[i + 2] + 1]]:
        first = passing.starts[np.uint32(hub_of[np.uint32(other)])]
        prefetch(passing.communities, first)
        prefetch(passing.amounts, first)


@inline
def sum_flows(
    links: Links, labels: Ints, passing: Tallies, reach: Reach, state: int, sums: Sums
) -> int:
    """Add up a state node's flow to and from each module, and return how many it touches.

    `passing` has each module's share of each hub's sources.
    """
    walk, hubs, count = links.walk, links.hubs, 0
    to_itself = 0.0
    for arc in range(walk.out.indptr[state], walk.out.indptr[state + 1]):
        flow = walk.direct[state] * _weight(walk.out, arc)
        count = _add_flow(sums, count, labels[walk.out.indices[arc]], flow)
    for k in range(hubs.indptr[state], hubs.indptr[state + 1]):
        if reach.state[0] != hubs.indices[k] or reach.state[2]:
            _fill_reach(walk, labels, hubs.indices[k], reach)
        for module in reach.sums.touched[: reach.state[1]]:
            count = _add_flow(sums, count, module, hubs.weights[k] * reach.sums.values[module])
    for arc in range(walk.into.indptr[state], walk.into.indptr[state + 1]):
        other, weight = walk.into.indices[arc], _weight(walk.into, arc)
        count = _add_flow(sums, count, labels[other], walk.direct[other] * weight)
        hub = links.hub_of[other]
        for entry in range(passing.starts[hub], passing.ends[hub]):
            count = _add_flow(
                sums, count, passing.communities[entry], passing.amounts[entry] * weight
            )
        if other == state:
            to_itself += walk.direct[state] * weight
            for k in range(hubs.indptr[state], hubs.indptr[state + 1]):
                to_itself += (hubs.indices[k] == hub) * hubs.weights[k] * weight
    if to_itself:
        sums.values[labels[state]] = max(sums.values[labels[state]] - 2 * to_itself, 1e-36)
    return count


@inline
def wake_linked(walk: Walk, labels: Ints, state: int, active: Flags) -> None:
    for arcs in (walk.out, walk.into):
        for other in arcs.indices[arcs.indptr[state] : arcs.indptr[state + 1]]:
            active[other] |= labels[other] != labels[state]


@lean
def _flow_inside(walk: Walk, labels: Ints, passing: Floats, inside: Floats) -> None:
    sources, out = walk.sources, walk.out
    for hub in range(len(walk.hub_ptr) - 1):
        for k in range(sources.indptr[hub], sources.indptr[hub + 1]):
            passing[labels[sources.indices[k]]] += sources.weights[k]
        for state in range(walk.hub_ptr[hub], walk.hub_ptr[hub + 1]):
            for arc in range(out.indptr[state], out.indptr[state + 1]):
                module = labels[out.indices[arc]]
                rate = passing[module] + walk.direct[state] * (module == labels[state])
                inside[module] += rate * _weight(out, arc)
        for k in range(sources.indptr[hub], sources.indptr[hub + 1]):
            passing[labels[sources.indices[k]]] = 0


@lean
def _flows_between(
    walk: Walk, clusters: Ints, states: tuple[Longs, Ints], hubs: Csr, sums: Sums, flows: Csr
) -> bool:
    out = walk.out
    for cluster in range(len(hubs.indptr) - 1):
        count = 0
        for state in states[1][states[0][cluster] : states[0][cluster + 1]]:
            for arc in range(out.indptr[state], out.indptr[state + 1]):
                flow = walk.direct[state] * _weight(out, arc)
                count = _add_flow(sums, count, clusters[out.indices[arc]], flow)
        for k in range(hubs.indptr[cluster], hubs.indptr[cluster + 1]):
            for arc in _hub_arcs(walk, hubs.indices[k]):
                flow = hubs.weights[k] * _weight(out, arc)
                count = _add_flow(sums, count, clusters[out.indices[arc]], flow)
        if flows.indptr[cluster] + count > len(flows.indices):
            return False
        flush(sums, count, cluster, cluster, flows)
    return True
