"""Seeds for the communities that no neighbourhood leads to: dense clusters of a quick clustering.

In a community of thousands of nodes, a neighbourhood has no edge inside it, and its search ends on
a few nodes. And a large network has too many neighbourhoods to try them all.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.shared import Shared
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import (
    Csr,
    Floats,
    Ints,
    Longs,
    empty_csr,
    group_by,
    join,
    offsets,
    stack_rows,
)
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.rows import NodeArcs, lists
from bigmlcd.methods.mbo import explicit, row_kernels
from bigmlcd.methods.mbo.levels import MboLevel, row_volumes
from bigmlcd.metrics.model import Model


class _Clusters(NamedTuple):
    members: Csr
    #: Each cluster's excess X in the sum of the layers, for each of its nodes.
    densities: Floats


def dense_clusters(
    engine: Engine,
    rows: Parts[NodeArcs],
    rewired: Parts[NodeArcs],
    bounds: Longs,
    model: Model,
    seed: int,
) -> Csr:
    """Return the clusters that are clearly denser than the `rewired` network's, densest first.

    The others would only grow, slowly, into a large share of the noise.
    """
    if bounds[-1] < tuning.FEWEST_NODES_TO_CLUSTER:
        return empty_csr(0)
    found, by_chance = (_cluster(engine, x, bounds, model, seed) for x in (rows, rewired))
    is_free, sets, densities = np.ones(bounds[-1], np.bool_), [], []
    for real, null in zip(found, by_chance, strict=True):
        dense = np.flatnonzero(real.densities > tuning.MARGIN * _chance_densities(real, null))
        indptr, nodes, _ = real.members.take_rows(dense)
        # A coarse cluster can hold a fine one that has nothing to do with it. No single move would
        # part them, so the fine one's nodes are left out. Those that belong are taken back.
        kept = is_free[nodes]
        sets.append(lists(offsets(kept)[indptr], nodes[kept]))
        densities.append(real.densities[dense])
        is_free[nodes] = False
    members, order = stack_rows(sets), np.argsort(-np.concatenate(densities), kind="stable")
    return members.take_rows(order[np.diff(members.indptr)[order] > 1])


def _cluster(
    engine: Engine, rows: Parts[NodeArcs], bounds: Longs, model: Model, seed: int
) -> list[_Clusters]:
    """Let each node take the label of its neighbours that gains most modularity, a few times."""
    level, found = MboLevel(engine, engine.map(_sum_layers, rows), bounds, model, capacity=0), []
    for stages in tuning.CLUSTERINGS:
        labels = np.arange(level.n_rows, dtype=np.int32)
        for n_nodes, n_sweeps, least_gamma in stages:
            gamma = np.full_like(model.gamma, max(level.n_rows / n_nodes, least_gamma))
            level = replace(level, model=model._replace(gamma=gamma))
            labels, _ = explicit.settle(level, labels, derive_seed(seed, n_nodes), n_sweeps)
        labels = explicit.renumbered(labels)
        links = join(level.collect(_links_within, Shared(labels)), np.float64)
        inside, volumes, sizes = (np.bincount(labels, x) for x in (links, row_volumes(level), None))
        excess = (inside - volumes * (volumes / (model.totals.sum() or 1.0))) / 2
        found.append(_Clusters(lists(*group_by(labels, len(sizes))), excess / sizes))
    return found


def _chance_densities(real: _Clusters, null: _Clusters) -> Floats:
    """Return for each real cluster the best density of a null one of a quarter its size or more."""
    sizes, null_sizes = np.diff(real.members.indptr), np.diff(null.members.indptr)
    order = np.argsort(-null_sizes, kind="stable")
    n_peers = np.searchsorted(-null_sizes[order], -sizes / 4, "right")
    n_peers = n_peers.clip(min=tuning.FEWEST_PEERS).clip(max=len(order))
    return np.asarray(np.maximum.accumulate(null.densities[order])[n_peers - 1].clip(min=0))


def _sum_layers(rows: NodeArcs) -> row_kernels.LevelRows:
    n_nodes = len(rows.nodes)
    arcs = rows.arcs._replace(indptr=rows.arcs.indptr[rows.node_ptr])
    strengths = Csr(rows.node_ptr, rows.layers, rows.strength)
    first = int(rows.nodes[0]) if n_nodes else 0
    return row_kernels.LevelRows(
        first, arcs, empty_csr(n_nodes), strengths, np.arange(n_nodes + 1), 0.0
    )


def _links_within(rows: row_kernels.LevelRows, labels: Ints) -> Floats:
    links = np.zeros(rows.arcs.n_rows)
    _add_links(rows.arcs, rows.first, labels, links)
    return links


@lean
def _add_links(arcs: Csr, first: int, labels: Ints, links: Floats) -> None:
    for row in range(len(links)):
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            if labels[arcs.indices[arc]] == labels[first + row]:
                links[row] += arcs.weights[arc] if len(arcs.weights) else 1.0
