"""Modularity on one level of coarsening."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import AHEAD, ArcBlock
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Array, Flags, Floats, Ints
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.tally import Tally, add, clear, make_tally
from bigmlcd.methods.leiden import kernels, limits
from bigmlcd.methods.leiden.kernels import Communities, layer_of, list_layers, no_rows
from bigmlcd.methods.leiden.problem import Problem, coarse_terms, uncoupled
from bigmlcd.methods.leiden.volumes import (
    Rows,
    Terms,
    expected_inside,
    fill_table,
    make_table,
    no_table,
    table_rows,
)
from bigmlcd.methods.multilevel.coarsening import contract_arcs
from bigmlcd.methods.multilevel.labels import renumber, unit_labels
from bigmlcd.methods.multilevel.level import Level
from bigmlcd.methods.multilevel.limits import SAMPLED_ROWS
from bigmlcd.methods.multilevel.moves import (
    Labelling,
    Rule,
    open_node,
    read_only_labelling,
    run_of,
    weight_of,
)
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import ModularitySums
from bigmlcd.store.format.manifest import Kind


class _Facts(NamedTuple):
    """What the exact score needs, beyond what the search does."""

    residuals: Array | None
    doubles_loops: Flags
    #: The runs of arcs before this one are within layers.
    n_intra_runs: int
    #: What the null term counts for each state node with itself, and should not.
    diagonal: float


@dataclass(frozen=True)
class ModularityLevel(Level):
    """Qualities and gains are 2μQ, in the unit of `terms`."""

    terms: Terms
    #: The sum of the layers' weights, and the mean weight of one of the network's arcs.
    total: float
    mean_weight: float
    #: Whether the rows of a node always move together.
    is_shared: bool
    facts: _Facts
    #: A streamed graph is refined only if its small clusters hold this share of its weight.
    least_refined_share: float = limits.LEAST_REFINED_SHARE

    visit = staticmethod(kernels.visit)
    commit = staticmethod(kernels.commit)

    @property
    def moves_as_one(self) -> bool:
        """Whether a node has one label: its rows share it, or it has only one row."""
        return self.is_shared or self.arcs.sizes.most_rows == 1

    def sharpened(self, factor: float) -> "ModularityLevel":
        """Return the same graph with γ multiplied by `factor`."""
        return replace(self, terms=self.terms._replace(null=self.terms.null * factor))

    def open_state(self, labelling: Labelling) -> Shared[Communities]:
        n_labels, n_layers = len(labelling.sizes), len(self.terms.null)
        table = make_table(self.graph.value, labelling.labels, n_labels, n_layers)
        return Shared(Communities(labelling, table))

    def singletons(self) -> Ints:
        return self.nodes() if self.is_shared else super().singletons()

    def uncoupled(self) -> "ModularityLevel":
        """Return the same graph without the coupling between its layers."""
        return replace(self, terms=uncoupled(self.terms, self.facts.n_intra_runs))

    def only(self, layers: Flags) -> "ModularityLevel":
        """Return the same graph with the edges of the flagged layers alone, and no coupling."""
        terms = self.uncoupled().terms
        factors, null = terms.factors * layers[:, None, None], terms.null * layers[:, None]
        return replace(self, terms=terms._replace(factors=factors, null=null))

    def adapt(self, rule: Rule) -> Rule:
        return rule._replace(together=rule.together or self.is_shared)

    def refine(self, labels: Ints, seed: int) -> Ints | None:
        """Let each unit that is still alone join the best cluster of its community."""
        if not (self.arcs.is_resident or self._has_small_clusters(labels, seed)):
            return None
        is_deep = self.arcs.sizes.most_rows > limits.MOST_COPIES_SPLIT_APART
        together = is_deep and not self.arcs.is_resident
        alone = self.pinned(unit_labels(self.node_ptr, labels)) if together else self.singletons()
        rule = Rule(together=together, lone_only=True, seed=seed)
        return self.within(labels).move(alone, rule, tolerance=1.0).labels

    def _has_small_clusters(self, labels: Ints, seed: int) -> bool:
        """Say whether clusters of a few nodes hold much of the communities' weight."""
        alone, least_gain = self.pinned(unit_labels(self.node_ptr, labels)), self.total
        is_left = None
        if self.n_rows > SAMPLED_ROWS:
            is_left = labels % limits.SAMPLE_STRIDE > 0
            alone = renumber(np.where(is_left, 0, alone + 1))[0]
            least_gain *= 1 - is_left.mean()
        rule = Rule(together=True, lone_only=True, seed=seed)
        gain = self.within(labels).move(alone, rule, tolerance=1.0, frozen=is_left).gain
        return gain >= self.least_refined_share * least_gain

    def contract(self, clusters: Ints, n_clusters: int) -> "ModularityLevel":
        rows: Rows = self.graph.value
        state = Communities(read_only_labelling(clusters, n_clusters), no_table())
        known = rows._replace(volumes=rows.volumes[:0]), self.terms, state
        arcs = contract_arcs(self.arcs, kernels.visit, known, n_clusters)
        coarse = table_rows(
            make_table(rows, clusters, n_clusters, len(self.terms.null)), n_clusters
        )
        facts = _Facts(None, np.zeros(1, np.bool_), 1, 0.0)
        level = replace(self, arcs=arcs, graph=Shared(coarse), terms=coarse_terms(self.terms))
        return replace(
            level, facts=facts, is_shared=False, **self.limits_by_cluster(clusters, n_clusters)
        )

    def quality(self, labels: Ints) -> float:
        sums = self.measure(labels)
        return sums.edges - sums.expected + sums.coupling

    def modularity(self, labels: Ints) -> float:
        """Return Q, for the state nodes of a network. A network without weight scores 0."""
        return self.measure(labels).modularity(self.total)

    def measure(self, labels: Ints) -> ModularitySums:
        rows, facts = self.graph.value, self.facts
        known = self.graph, self.terms, Shared(labels), facts._replace(residuals=None)
        found = self.arcs.collect(_sum_block, *known, self.arcs.sizes.most_rows)
        edges, coupling, all_coupling = map(math.fsum, zip(*found, strict=True))
        table = make_table(rows, labels, int(labels.max()) + 1, len(self.terms.null))
        if facts.residuals is not None:
            fill_table(table, rows._replace(volumes=facts.residuals), labels)
        expected = expected_inside(table, self.terms) - facts.diagonal
        return ModularitySums(edges, expected, coupling, all_coupling)


def state_level(problem: Problem, model: Model, pins: Ints | None = None) -> ModularityLevel:
    """Return the finest level, whose rows are the state nodes."""
    (terms, total), stream = problem.terms(model), problem.stream
    diagonal = 0.0
    if model.null_model == "constant":
        diagonal = float(
            np.bincount(stream.states.layers, minlength=len(terms.null)) @ terms.null[:, 0]
        )
    n_intra_runs = sum(kind < Kind.INTER for kind in stream.kinds)
    facts = _Facts(problem.residuals, problem.channels.doubles_loops, n_intra_runs, diagonal)
    mean_weight = total / max(stream.n_arcs, 1)
    return ModularityLevel(
        problem.arcs, problem.rows, terms, None, pins, total, mean_weight, model.shared, facts
    )


def _sum_block(
    block: ArcBlock, rows: Rows, terms: Terms, labels: Ints, facts: _Facts, most_rows: int
) -> list[float]:
    sums, room = np.zeros(3), (make_tally(most_rows), no_rows(terms))
    _sum_inside(block, rows, terms, labels, facts.doubles_loops, facts.n_intra_runs, *room, sums)
    return [*map(float, sums)]


@lean
def _sum_inside(
    block: ArcBlock,
    rows: Rows,
    terms: Terms,
    labels: Ints,
    doubles_loops: Flags,
    n_intra_runs: int,
    copies: Tally,
    row_in: Ints,
    sums: Floats,
) -> None:
    """Sum the edges inside communities, the coupling inside them, and all coupling."""
    n_runs, matrix, last = terms.factors.shape[1], terms.matrix, np.uint64(len(block.indices) - 1)
    for place in range(len(block.nodes)):
        node = open_node(block, rows.node_ptr, place)
        list_layers(rows, terms, node, row_in, True)
        n_copies, edges, coupling = 0, 0.0, 0.0
        all_coupling = terms.categorical * (node.stop - node.first) * (node.stop - node.first - 1)
        for row in range(node.first, node.stop):
            own, layer = labels[row], layer_of(rows, row)
            n_copies = add(copies, n_copies, own, 1.0)
            for run in range(n_runs):
                plus, minus = terms.factors[layer, run, 0], terms.factors[layer, run, 1]
                inside = everywhere = 0.0
                for arc in run_of(block, node, row, run, n_runs):
                    prefetch(labels, block.indices[min(arc + np.uint64(AHEAD), last)])
                    other, weight = block.indices[arc], weight_of(block, arc)
                    weight *= plus if weight > 0 else minus
                    everywhere += abs(weight)
                    is_twice = (other == row) & doubles_loops[layer]
                    inside += weight * ((labels[np.uint32(other)] == own) + is_twice)
                if run < n_intra_runs:
                    edges += inside
                else:
                    coupling, all_coupling = coupling + inside, all_coupling + everywhere
            for cell in range(matrix.indptr[layer], matrix.indptr[layer + 1]):
                other = row_in[matrix.indices[cell]]
                if other >= 0:
                    coupling += matrix.weights[cell] * (labels[other] == own)
                    all_coupling += matrix.weights[cell]
        for slot in copies.used[:n_copies]:
            coupling += terms.categorical * copies.sums[slot] * (copies.sums[slot] - 1)
        clear(copies, n_copies)
        list_layers(rows, terms, node, row_in, False)
        # In whole numbers, so that the sums do not depend on the blocks.
        sums[0] += np.rint(edges)
        sums[1] += np.rint(coupling)
        sums[2] += np.rint(all_coupling)
