"""Local moves and refinement on one block. A move from a to b raises 2μQ by 2 (g_b − g_a), where
g_c is the node's weight to community c less what the null model expects."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.randomness import uniform
from bigmlcd.methods.leiden.volumes import Null, Table, add_volume, expected_link, make_table
from bigmlcd.methods.multilevel.graph import (
    CACHED_NODES,
    Graph,
    Sums,
    add,
    make_sums,
    wake_neighbours,
)
from bigmlcd.methods.multilevel.tallies import Tallies, make_tallies, shift_member

# Weights are float32, so a smaller share of a gain may be rounding.
_TOLERANCE = 1e-6
_FEW_SLOTS = 16


class Partition(NamedTuple):
    """Local labels for a block's nodes and ghosts, and everything that a move must update."""

    labels: Ints
    sizes: Ints
    table: Table
    tallies: Tallies
    sums: Sums
    gains: Floats


def make_partition(
    graph: Graph, null: Null, labels: Ints, sizes: Ints, totals: Csr | None = None
) -> Partition:
    """`totals` has each community's volumes, when other blocks hold part of them."""
    n_labels, n_moving = len(sizes), len(graph.volumes.indices)
    owners = labels if totals is None else np.arange(n_labels, dtype=np.int32)
    table = make_table(totals or graph.volumes, owners, n_labels, len(null.factors), n_moving)
    tallies = make_tallies(graph.members, labels, n_labels)
    return Partition(labels, sizes, table, tallies, make_sums(n_labels), np.empty(n_labels))


@inline
def _look_ahead(graph: Graph, partition: Partition, order: Ints, i: int, also: Ints) -> None:
    """Load what the next nodes need, in three stages: rows, labels, and then communities.

    On a large graph the search otherwise spends most of its time waiting for memory.
    """
    arcs, table, labels = graph.arcs, partition.table, partition.labels
    if len(labels) < CACHED_NODES or i + 8 >= len(order):
        return
    start = arcs.indptr[order[i + 8]]
    prefetch(arcs.indices, start)
    prefetch(arcs.weights, start)
    for other in arcs.indices[arcs.indptr[order[i + 4]] : arcs.indptr[order[i + 4] + 1]]:
        prefetch(labels, other)
    for other in arcs.indices[arcs.indptr[order[i + 2]] : arcs.indptr[order[i + 2] + 1]]:
        community = labels[np.uint32(other)]
        prefetch(partition.sums.values, community)
        prefetch(table.values, community * table.n_slots)
        if len(also):
            prefetch(also, community)


@inline
def _sum_links(graph: Graph, partition: Partition, node: int) -> int:
    """Add up the node's weight to each community, and return how many it touches."""
    arcs, ties, labels, tallies = graph.arcs, graph.ties, partition.labels, partition.tallies
    count = 0
    for arc in range(np.uint64(arcs.indptr[node]), np.uint64(arcs.indptr[node + 1])):
        community = np.uint32(labels[np.uint32(arcs.indices[arc])])
        count = add(partition.sums, count, community, arcs.weights[arc])
    for k in range(ties.indptr[node], ties.indptr[node + 1]):
        tie, amount = ties.indices[k], ties.weights[k]
        for entry in range(tallies.starts[tie], tallies.ends[tie]):
            community, others = tallies.communities[entry], tallies.amounts[entry]
            if community == labels[node]:
                others = others - amount if tallies.counts[entry] > 1 else 0.0
            if others > 0:
                count = add(partition.sums, count, community, amount * others)
    return count


@inline
def _join(graph: Graph, partition: Partition, node: int, new: int) -> None:
    """Relabel a node whose volume has already left its community."""
    old, ties = partition.labels[node], graph.ties
    add_volume(partition.table, graph.volumes, node, new, 1.0)
    if new != old:
        partition.labels[node] = new
        partition.sizes[old] -= 1
        partition.sizes[new] += 1
        for k in range(ties.indptr[node], ties.indptr[node + 1]):
            shift_member(partition.tallies, ties.indices[k], ties.weights[k], old, new)


@inline
def _choose_best(
    graph: Graph, null: Null, partition: Partition, node: int, count: int, bar: float
) -> tuple[int, float]:
    """The common case of `_choose`, few layers and a plain table, in loops without branches."""
    sums, table, volumes = partition.sums, partition.table, graph.volumes
    gains, n_slots = partition.gains, np.uint64(table.n_slots)
    sums.values[partition.labels[node]] = -np.inf
    for i in range(count):
        gains[i] = sums.values[np.uint32(sums.touched[i])]
        sums.values[np.uint32(sums.touched[i])] = 0
    sums.values[partition.labels[node]] = 0
    for k in range(volumes.indptr[node], volumes.indptr[node + 1]):
        slot = volumes.indices[k]
        cost, partner = null.factors[slot] * volumes.weights[k], np.uint64(null.partners[slot])
        for i in range(count):
            gains[i] -= cost * table.values[np.uint32(sums.touched[i]) * n_slots + partner]
    best = -1
    for i in range(count):
        best = i if gains[i] > bar else best
        bar = max(bar, gains[i])
    return (sums.touched[best] if best >= 0 else -1), bar


@inline
def _choose(
    graph: Graph, null: Null, partition: Partition, node: int, count: int, bar: float, seed: int
) -> tuple[int, float]:
    """Pick a community whose g is above `bar`, or -1, and clear the sums.

    With seed 0 it is the best; with any other, one in proportion to its excess.
    """
    sums, own = partition.sums, partition.labels[node]
    if not seed and not len(partition.table.keys) and partition.table.n_slots <= _FEW_SLOTS:
        return _choose_best(graph, null, partition, node, count, bar)
    chosen, chosen_gain, excess = -1, bar, 0.0
    for i in range(count):
        community = sums.touched[i]
        link = sums.values[community]
        sums.values[community] = 0
        # The expected weight is never negative, so most communities need no look-up.
        if link <= (bar if seed else chosen_gain) or community == own:
            continue
        gain = link - expected_link(partition.table, null, graph.volumes, node, community)
        if seed and gain > bar:
            excess += gain - bar
            if uniform(seed, i) * excess <= gain - bar:
                chosen, chosen_gain = community, gain
        elif gain > chosen_gain:
            chosen, chosen_gain = community, gain
    return chosen, chosen_gain


@lean
def move_nodes(
    graph: Graph,
    null: Null,
    partition: Partition,
    order: Ints,
    active: Flags,
    may_leave: bool,
    seed: int,
) -> float:
    """Visit the nodes in `order`, mark those to visit again `active`, and return the rise of 2μQ.

    A seed other than 0 randomises the moves. With `may_leave`, a node can take an unused label.
    """
    rise, unused = 0.0, 0
    for i, node in enumerate(order):
        _look_ahead(graph, partition, order, i, order[:0])
        active[node] = False
        count, own = _sum_links(graph, partition, node), partition.labels[node]
        add_volume(partition.table, graph.volumes, node, own, -1.0)
        link = partition.sums.values[own]
        expected = expected_link(partition.table, null, graph.volumes, node, own)
        stay = link - expected
        bar = stay + _TOLERANCE * (link + abs(expected))
        leaves = may_leave and bar < 0 and partition.sizes[own] > 1
        node_seed = int(uniform(seed, node) * 2.0**53) if seed else 0
        new, gain = _choose(graph, null, partition, node, count, 0.0 if leaves else bar, node_seed)
        if new < 0 and leaves:
            while partition.sizes[unused]:
                unused = (unused + 1) % len(partition.sizes)
            new = unused
        _join(graph, partition, node, new if new >= 0 else own)
        if new >= 0:
            rise += 2 * (gain - stay)
            wake_neighbours(graph, partition.labels, node, active)
    return rise


@lean
def merge_singletons(
    graph: Graph, null: Null, clusters: Partition, order: Ints, communities: Ints
) -> int:
    """Let each node in `order` that is still alone join the best cluster of its community.

    `communities` has each cluster's community. Returns the number of merges.
    """
    n_merged = 0
    for i, node in enumerate(order):
        _look_ahead(graph, clusters, order, i, communities)
        own = clusters.labels[node]
        if clusters.sizes[own] > 1:
            continue
        sums, count = clusters.sums, 0
        for cluster in sums.touched[: _sum_links(graph, clusters, node)]:
            is_inside = communities[cluster] == communities[own]
            sums.values[cluster] *= is_inside
            sums.touched[count] = cluster
            count += is_inside
        new, _ = _choose(graph, null, clusters, node, count, 0.0, 0)
        if new >= 0:
            add_volume(clusters.table, graph.volumes, node, own, -1.0)
            _join(graph, clusters, node, new)
            n_merged += 1
    return n_merged


def weight_inside(graph: Graph, labels: Ints, n_labels: int) -> float:
    """Return the weight from the block's nodes to others with the same label."""
    tallies = make_tallies(graph.members, labels, n_labels)
    return _weight_inside(graph, labels, tallies)


@lean
def _weight_inside(graph: Graph, labels: Ints, tallies: Tallies) -> float:
    arcs, ties, total = graph.arcs, graph.ties, 0.0
    for node in range(len(arcs.indptr) - 1):
        for arc in range(arcs.indptr[node], arcs.indptr[node + 1]):
            total += arcs.weights[arc] * (labels[arcs.indices[arc]] == labels[node])
        for k in range(ties.indptr[node], ties.indptr[node + 1]):
            tie, amount = ties.indices[k], ties.weights[k]
            for entry in range(tallies.starts[tie], tallies.ends[tie]):
                if tallies.communities[entry] == labels[node]:
                    total += amount * (tallies.amounts[entry] - amount)
    return total
