"""The search's operations on a graph that is one block: plain sequential kernels, in one task."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigmlcd.kernels.arrays import Array, Longs, group_by, number_keys
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.leiden import kernels
from bigmlcd.methods.leiden.volumes import Null, expected_weight
from bigmlcd.methods.multilevel.graph import Graph, contract, merge_rows
from bigmlcd.methods.multilevel.order import visiting_order

_MAX_SWEEPS = 100


@dataclass(frozen=True)
class Whole:
    ids: Longs
    graph: Graph
    null: Null
    is_in_task = True

    @property
    def n_nodes(self) -> int:
        return self.graph.n_nodes

    def sharpened(self, factor: float) -> "Whole":
        return Whole(self.ids, self.graph, self.null.sharpened(factor))

    def singletons(self) -> Array:
        return np.arange(self.graph.n_nodes)

    def move(self, labels: Array, seed: int, randomised: bool, tolerance: float) -> Array:
        graph, (_, labels) = self.graph, number_keys(labels)
        order, active = visiting_order(graph.n_nodes, seed), np.ones(graph.n_nodes, bool)
        partition, total = None, 0.0
        for sweep in range(_MAX_SWEEPS):
            if partition is None or partition.table.room[0] < len(graph.volumes.indices):
                sizes = np.bincount(labels, minlength=graph.n_nodes).astype(np.int32)
                partition = kernels.make_partition(graph, self.null, labels, sizes)
            noise = derive_seed(seed, sweep) if randomised else 0
            due = order[active[order]]
            rise = kernels.move_nodes(graph, self.null, partition, due, active, True, noise)
            total += rise
            if rise <= tolerance * total:
                break
        return labels

    def refine(self, labels: Array, seed: int) -> Array | None:
        graph, n_nodes = self.graph, self.graph.n_nodes
        alone, sizes = np.arange(n_nodes, dtype=np.int32), np.ones(n_nodes, np.int32)
        clusters = kernels.make_partition(graph, self.null, alone, sizes)
        order, communities = visiting_order(n_nodes, seed), labels.astype(np.int32)
        n_merged = kernels.merge_singletons(graph, self.null, clusters, order, communities)
        return clusters.labels if n_merged else None

    def contract(
        self, clusters: Array, labels: Array
    ) -> tuple["Whole", Array, Callable[[Array], Array]]:
        ids, places = number_keys(clusters)
        coarse_labels = np.empty(len(ids), labels.dtype)
        coarse_labels[places] = labels
        coarse = Whole(ids, contract(self.graph, places, len(ids)), self.null)
        return coarse, coarse_labels, lambda values: values[places]

    def quality(self, labels: Array) -> float:
        ids, labels = number_keys(labels)
        totals = merge_rows(self.graph.volumes, group_by(labels, len(ids)))
        inside = kernels.weight_inside(self.graph, labels, len(ids))
        return inside - expected_weight(totals, self.null)

    def derive(self, function: Callable[..., Array], *labels: Array) -> Array:
        return function(self.ids, *labels)

    def gathered(self, function: Callable[["Whole", Array], Array], labels: Array) -> Array:
        return function(self, labels)
