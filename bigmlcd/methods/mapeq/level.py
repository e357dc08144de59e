"""The map equation on one level of coarsening."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import ArcBlock
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints, Longs, empty_csr, group_by, sum_by_key
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.tally import Tally, add, clear, make_tally
from bigmlcd.methods.mapeq import kernels, limits
from bigmlcd.methods.mapeq.kernels import COST, CUT, NET, VISITS, Code, module_cost, plogp, plogp_of
from bigmlcd.methods.mapeq.links import Passing, fill_passing
from bigmlcd.methods.mapeq.walk import Steps, Walk, no_switches
from bigmlcd.methods.multilevel.climbing import count_clusters
from bigmlcd.methods.multilevel.coarsening import contract_arcs
from bigmlcd.methods.multilevel.labels import (
    look_up,
    rank_labels,
    renumber,
    sum_by_label,
    unit_labels,
)
from bigmlcd.methods.multilevel.level import Arcs, Level, Sizes
from bigmlcd.methods.multilevel.moves import MEASURING, Labelling, Rule, read_only_labelling

_NO_PASSING = Passing(np.empty(0, np.int32), np.empty(0, np.float32))


class Homes(NamedTuple):
    """Modules, numbered from 0 by size, as the homes of the modules that may lie within them."""

    labels: Ints
    #: Each one's exit rate, visit rate, and its bits as a module without modules inside.
    exits: Floats
    visits: Floats
    flat_costs: Floats
    #: Each one's own home.
    parents: Ints
    #: The bits in each of those, with these modules inside.
    parent_costs: Floats


@dataclass(frozen=True)
class FlowLevel(Level):
    """Qualities are minus the code length, and gains are bits."""

    terms: Steps
    #: The rate at which each home is left.
    exits: Floats
    #: Coarse tuning looks inside one module in this many, by their rank in size.
    stride: int = 1

    visit = staticmethod(kernels.visit)
    commit = staticmethod(kernels.commit)

    @property
    def is_thorough(self) -> bool:
        """Whether a unit tries every module, and refinement begins from single state nodes."""
        return not self.terms.least_share

    def hurried(self) -> "FlowLevel":
        """Return the same level, for a search that is not thorough."""
        return replace(self, terms=self.terms._replace(least_share=limits.LEAST_LINK_SHARE))

    def inside(self, homes: Homes) -> "FlowLevel":
        return replace(self, homes=homes.labels, exits=homes.exits)

    def home_labels(self) -> Ints:
        return np.zeros(self.n_rows, np.int32) if self.homes is None else self.homes

    def open_state(self, labelling: Labelling) -> Shared[Code]:
        labels, n_labels = labelling.labels, len(labelling.sizes)
        modules = self._measure(labels, n_labels)
        code = Code(labelling, modules, self.exits.copy(), self._passing(labels))
        _set_cuts(code, modules[:, CUT], self.exits)
        return Shared(code)

    def after_rounds(self, state: Shared[Code], gain: float) -> float:
        if gain < limits.REMEASURED_SAVING:
            return gain
        cuts = self._cuts(state, len(state.value.modules))
        return gain - state.change(_set_cuts, cuts, self.exits)

    def costs(self, labels: Ints) -> Floats:
        """Return the bits for each home: exactly on state nodes, and else up to a constant."""
        return self._describe(labels).parent_costs

    def quality(self, labels: Ints) -> float:
        return -math.fsum(self.costs(labels))

    def as_homes(self, labels: Ints) -> Homes:
        return self._describe(rank_labels(labels.copy()).labels)

    def as_one_module(self) -> Homes:
        """Describe all state nodes as one module, which needs no pass over the arcs."""
        labels, words = np.zeros(self.n_rows, np.int32), np.zeros(1)
        _sum_words(_members(self.graph.value), labels, make_tally(self.terms.most_copies), words)
        visits = np.array([self.graph.value.visits.sum()])
        cost = plogp(visits) - words
        # A view, so that the labels take no memory.
        labels = np.broadcast_to(labels[:1].copy(), self.n_rows)
        return Homes(labels, np.zeros(1), visits, cost, np.zeros(1, np.int32), cost)

    def as_index(self) -> "FlowLevel":
        """Turn a graph of modules into the problem of their index: a visit is then an entry."""
        modules, none = self._measure(self.singletons(), self.n_rows), empty_csr(self.n_rows)
        entries = np.maximum((modules[:, CUT] - modules[:, NET]) / 2, 0)
        walk = self.graph.value._replace(visits=entries, ties=none, members=empty_csr(0))
        return replace(self, graph=Shared(walk))

    def refine(self, labels: Ints, seed: int) -> Ints | None:
        """Find modules inside each module, for the next level to move (coarse tuning)."""
        homes, together = self.as_homes(labels), not self.is_thorough
        inside = self.inside(homes)
        alone = self.pinned(unit_labels(self.node_ptr, labels)) if together else self.singletons()
        rule, is_left = Rule(together=together, seed=seed), None
        if self.stride > 1:
            is_left = look_up(np.arange(len(homes.exits)) % self.stride > 0, homes.labels)
            alone = _where_whole(homes, is_left, alone)
        clusters = inside.move(alone, rule, limits.INNER_TOLERANCE, frozen=is_left).labels
        if self.is_thorough or self.n_rows < limits.MANY_ROWS:
            return clusters
        # Modularity has parted the large modules, and small ones show at once. If the clusters
        # are not half way to an undivided module's bits, more levels would only rebuild it.
        is_hopeful = 2 * inside.costs(clusters) < inside.costs(alone) + homes.flat_costs
        is_hopeful &= np.arange(len(is_hopeful)) % self.stride == 0
        if homes.visits[is_hopeful].sum() * self.stride < limits.LEAST_HOPEFUL_FLOW:
            return None
        return _where_whole(homes, look_up(~is_hopeful, homes.labels), clusters)

    def would_grow(self, clusters: Ints, n_clusters: int) -> bool:
        node_ptr, n_arcs = self.node_ptr, self.arcs.sizes.n_arcs
        most = max(limits.MOST_GROWTH * n_arcs, limits.SMALL_GRAPH)
        if not self.terms.is_free or n_clusters**2 <= most:
            return False
        # Each unit of a node has a link to all of the node's neighbours.
        return count_clusters(unit_labels(node_ptr, clusters)) / (len(node_ptr) - 1) * n_arcs > most

    def contract(self, clusters: Ints, n_clusters: int) -> "FlowLevel":
        walk = self.graph.value
        code = _read_only(clusters, n_clusters)._replace(passing=self._passing(clusters))
        arcs = contract_arcs(self.arcs, kernels.visit, (walk, self.terms, code), n_clusters)
        del code
        members = _merge_ties(walk, clusters, self.terms.most_copies)
        indptr, order = group_by(members.indices, n_clusters)
        ties = Csr(indptr, members.row_of_entries()[order], members.weights[order])
        visits = sum_by_label(walk.visits, clusters, n_clusters)
        net = sum_by_label(walk.net, clusters, n_clusters) if len(walk.net) else walk.net
        node_ptr, no_rows = np.arange(n_clusters + 1, dtype=np.int32), np.empty(0, np.int32)
        steps = np.empty(0), np.empty(0), no_switches()
        coarse = Walk(node_ptr, no_rows, no_rows, *steps, visits, net, ties, members)
        terms = self.terms._replace(out=np.ones((1, 1)), into=np.zeros((1, 1)), is_free=False)
        kept = self.limits_by_cluster(clusters, n_clusters)
        return replace(self, arcs=arcs, graph=Shared(coarse), terms=terms, stride=1, **kept)

    def _passing(self, labels: Ints) -> Passing:
        if not self.terms.is_free:
            return _NO_PASSING
        passing = Passing(np.zeros_like(labels), np.zeros(len(labels), np.float32))
        fill_passing(passing, self.graph.value, labels, make_tally(self.terms.most_copies))
        return passing

    def _cuts(self, state: Shared[Code], n_labels: int) -> Floats:
        cuts = np.zeros(n_labels)
        for modules, sums in self.arcs.collect(
            _sum_cuts, self.graph, self.terms, state, self.arcs.sizes
        ):
            cuts[modules] += sums
        return cuts

    def _measure(self, labels: Ints, n_labels: int) -> Floats:
        walk, modules = self.graph.value, np.zeros((n_labels, 4))
        modules[:, VISITS] = sum_by_label(walk.visits, labels, n_labels)
        modules[:, NET] = sum_by_label(walk.net, labels, n_labels)
        modules[:, CUT] = self._cuts(Shared(_read_only(labels, n_labels)), n_labels)
        _set_costs(modules)
        return modules

    def _describe(self, labels: Ints) -> Homes:
        walk, n_labels = self.graph.value, count_clusters(labels)
        modules, words = self._measure(labels, n_labels), np.zeros(n_labels)
        _sum_words(_members(walk), labels, make_tally(self.terms.most_copies), words)
        exits, enters = (
            (modules[:, CUT] + modules[:, NET]) / 2,
            (modules[:, CUT] - modules[:, NET]) / 2,
        )
        parents = np.zeros(n_labels, np.int32)
        if self.homes is not None:
            parents[labels] = self.homes
        costs = modules[:, COST] - words
        rates = self.exits + np.bincount(parents, enters, len(self.exits))
        by_home = plogp(rates) - plogp(self.exits) + np.bincount(parents, costs, len(self.exits))
        return Homes(
            labels, exits, modules[:, VISITS].copy(), costs + plogp(enters), parents, by_home
        )


def state_level(
    arcs: Arcs, walk: Walk, steps: Steps, is_thorough: bool = False, pins: Ints | None = None
) -> FlowLevel:
    """Return the finest level, whose rows are the state nodes."""
    level = FlowLevel(arcs, Shared(walk), steps, None, pins, np.zeros(1))
    return level if is_thorough else level.hurried()


def _where_whole(homes: Homes, is_whole: Flags, clusters: Ints) -> Ints:
    """Put the flagged rows back in their modules, in place."""
    clusters += len(homes.exits)
    np.copyto(clusters, homes.labels, where=is_whole)
    return renumber(clusters)[0]


def _read_only(labels: Ints, n_labels: int) -> Code:
    return Code(read_only_labelling(labels, n_labels), np.empty((0, 4)), np.empty(0), _NO_PASSING)


def _sum_cuts(
    block: ArcBlock, walk: Walk, steps: Steps, code: Code, sizes: Sizes
) -> tuple[Longs, Floats]:
    rule = Rule(MEASURING, together=True)
    count, _, notes = kernels.visit(block, block.places(), walk, steps, code, rule, sizes)
    return sum_by_key(notes.links.owners[:count], notes.links.weights[:count])


def _set_cuts(code: Code, cuts: Floats, exits: Floats) -> float:
    """Put measured cuts in place of those that moves have kept. Return the bits that this adds."""
    modules, homes = code.modules, code.labelling.homes
    before = modules[:, COST].sum() + plogp(code.index_rates).sum()
    modules[:, CUT] = cuts
    _set_costs(modules)
    enters = (modules[:, CUT] - modules[:, NET]) / 2
    code.index_rates[:] = exits + (
        np.bincount(homes, enters, len(exits)) if len(homes) else enters.sum()
    )
    return float(modules[:, COST].sum() + plogp(code.index_rates).sum() - before)


def _members(walk: Walk) -> Csr:
    """Return each node's visits by row. Without `indices`, entry k is row k."""
    if not len(walk.direct):
        return walk.members
    return Csr(walk.node_ptr.astype(np.int64), np.empty(0, np.int32), walk.visits)


def _merge_ties(walk: Walk, clusters: Ints, most_copies: int) -> Csr:
    """Return the visits by cluster of each node that is still in several."""
    members = _members(walk)
    size = len(members.weights)
    merged = Csr(np.zeros(members.n_rows + 1, np.int64), np.empty(size, np.int32), np.empty(size))
    n_ties = _add_members(members, clusters, make_tally(most_copies), merged)
    return Csr(*(column.copy() for column in merged.slice_rows(0, n_ties)))


@lean
def _set_costs(modules: Floats) -> None:
    for module in range(len(modules)):
        row = modules[module]
        row[COST] = module_cost(row[VISITS], row[NET], row[CUT])


@lean
def _tally_members(members: Csr, labels: Ints, tie: int, tally: Tally) -> int:
    count = 0
    for k in range(members.indptr[tie], members.indptr[tie + 1]):
        row = members.indices[k] if len(members.indices) else k
        count = add(tally, count, labels[row], members.weights[k])
    return count


@lean
def _sum_words(members: Csr, labels: Ints, tally: Tally, words: Floats) -> None:
    for tie in range(len(members.indptr) - 1):
        count = _tally_members(members, labels, tie, tally)
        for slot in tally.used[:count]:
            words[tally.labels[slot]] += plogp_of(tally.sums[slot])
        clear(tally, count)


@lean
def _add_members(members: Csr, clusters: Ints, tally: Tally, merged: Csr) -> int:
    n_ties = 0
    for tie in range(len(members.indptr) - 1):
        count, end = _tally_members(members, clusters, tie, tally), merged.indptr[n_ties]
        if count > 1:
            for k in range(count):
                slot = tally.used[k]
                merged.indices[end + k], merged.weights[end + k] = (
                    tally.labels[slot],
                    tally.sums[slot],
                )
            n_ties += 1
            merged.indptr[n_ties] = end + count
        clear(tally, count)
    return n_ties
