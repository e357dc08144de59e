"""The map equation on one level of coarsening, with the operations that `climb` needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.inline import InlineEngine
from bigmlcd.engine.tasks import Each, Out, Parts, Step
from bigmlcd.kernels.arrays import Array, Csr, Floats, Longs, empty_csr, group_by, number_keys
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq import rounds
from bigmlcd.methods.mapeq.kernels import CUT, NET, RECEIVED, SENT, VISITS, module_costs, plogp
from bigmlcd.methods.mapeq.links import Links, flows_between, make_links, no_links
from bigmlcd.methods.multilevel.graph import merge_rows, with_ties
from bigmlcd.methods.multilevel.spread import Labels, Part, Spread, send_boundary, share_out
from bigmlcd.methods.outcome import rank_communities
from bigmlcd.metrics.flow import Flow

_MAX_ROUNDS = 12
_MANY_NODES, _HOPEFUL_FLOW = 2**14, 0.01
# On a large network, a round that saves fewer bits is not worth another exchange.
_LEAST_SAVING = 2e-3
# A block's coarse graph may have this many times its arcs, or this many arcs, whichever is more.
_GROWTH, _SMALL_GRAPH = 2, 2**21


class Homes(NamedTuple):
    """Modules of the level above, numbered from 0. No module may span two of them."""

    labels: Labels
    #: Each one's exit rate, visit rate, and its bits as a module without modules inside.
    exits: Floats
    visits: Floats
    flat_costs: Floats
    #: Each one's own home.
    parents: Longs
    #: The bits in each of those, with these modules inside.
    parent_costs: Floats


class _Measured(NamedTuple):
    views: Parts[rounds.View]
    totals: Step
    index_rates: Floats
    costs: Floats


@dataclass(frozen=True)
class FlowLevel:
    spread: Spread
    #: The implicit links between state nodes; None on a coarse graph, which has arcs.
    links: Parts[Links] | None
    homes: Labels
    exits: Floats
    n_layers: int
    #: Whether refinement may begin from single state nodes, which costs edges × layers in time.
    thorough: bool

    @property
    def n_nodes(self) -> int:
        return self.spread.n_nodes

    @property
    def is_in_task(self) -> bool:
        return isinstance(self.spread.engine, InlineEngine)

    def singletons(self) -> Labels:
        return self.spread.singletons()

    def derive(self, function: Callable[..., Array], *labels: Labels) -> Labels:
        return self.spread.derive(function, *labels)

    def within(self, homes: Homes) -> "FlowLevel":
        return replace(self, homes=homes.labels, exits=homes.exits)

    def costs(self, labels: Labels) -> Floats:
        """Return the bits for each home, exactly on state nodes and else up to a constant."""
        return self._measure(self._publish(labels)).costs

    def quality(self, labels: Labels) -> float:
        return -math.fsum(self.costs(labels))

    def as_homes(self, labels: Labels) -> Homes:
        """Number modules from 0, largest first, and measure each."""
        engine = self.spread.engine
        ranking = rank_communities(engine, labels)
        measured = self._measure(self._publish(ranking.communities))
        columns = np.zeros((4, len(ranking.sizes)))
        for ids, values in engine.collect(_describe, measured.totals.kept):
            columns[:, ids] = values
        exits, visits, flat_costs, parents = columns
        numbers = parents.astype(np.int64)
        return Homes(ranking.communities, exits, visits, flat_costs, numbers, measured.costs)

    def as_index(self) -> "FlowLevel":
        """Turn a graph of modules into the problem of their index: a visit is then an entry."""
        parts = self.spread.engine.map(_count_entries, self.spread.parts)
        return replace(self, spread=replace(self.spread, parts=parts))

    def move(self, labels: Labels, seed: int, randomised: bool, tolerance: float) -> Labels:
        spread, engine = self.spread, self.spread.engine
        if len(spread) == 1:
            options = self.homes, self.exits, seed, tolerance
            return engine.map(rounds.move_whole, spread.parts, self._links, labels, *options)
        step = self._publish(labels)
        measured = self._measure(step)
        first = shortest = math.fsum(measured.costs)
        for turn in range(_MAX_ROUNDS):
            seeds = Each([derive_seed(seed, turn, block) for block in range(len(spread))])
            known = measured.views, measured.totals.mail, measured.totals.kept, measured.index_rates
            step = engine.step(rounds.move_once, spread.parts, self._links, *known, seeds)
            del known, measured
            measured = self._measure(step)
            # Moves that are made at the same time can undo each other's gains.
            if (saved := shortest - math.fsum(measured.costs)) > 0:
                labels, shortest = step.kept, shortest - saved
            enough = max(tolerance * (first - shortest), 0 if self.thorough else _LEAST_SAVING)
            if abs(saved) <= enough or (saved < 0 and turn > 1):
                break
        return labels

    def refine(self, labels: Labels, seed: int) -> Labels:
        """Find modules inside each module, for the next level to move (coarse tuning)."""
        if self.links is not None and not self.thorough and self.n_layers > 1:
            return self.spread.derive(_copies_together, labels, self.n_layers)
        homes, alone = self.as_homes(labels), self.singletons()
        inside = self.within(homes)
        clusters = inside.move(alone, seed, False, 0.1)
        if all(self.spread.engine.collect(_are_alone, clusters)):
            return labels
        if not self.thorough and self.n_nodes >= _MANY_NODES:
            # Modularity has parted the large modules, and small ones show at once. If the clusters
            # are not half way to an undivided module's bits, more levels would only rebuild it.
            is_hopeful = 2 * inside.costs(clusters) < inside.costs(alone) + homes.flat_costs
            if homes.visits[is_hopeful].sum() < _HOPEFUL_FLOW:
                return labels
        return clusters

    def contract(
        self, clusters: Labels, labels: Labels
    ) -> tuple["FlowLevel", Labels, Callable[[Labels], Labels]]:
        """Return this very level if the coarse graph would grow with edges × layers."""
        spread, engine = self.spread, self.spread.engine
        both = engine.map(_stack, labels, self.homes)
        if self.links is None:
            coarse = spread.contract(clusters, both)
        else:
            triples = engine.map(_stack, clusters, both)
            boundary = engine.step(send_boundary, spread.parts, triples).mail
            shares = engine.step(_contract_states, spread.parts, self.links, triples, boundary)
            if None in shares.reports:
                return self, labels, lambda values: values
            coarse = spread.assemble(shares)
        labels, homes = (engine.map(_column, coarse.labels, k) for k in range(2))
        return replace(self, spread=coarse.spread, links=None, homes=homes), labels, coarse.project

    def gathered(self, function: Callable[[Any, Any], Any], labels: Labels) -> Labels | None:
        if len(self.spread) > 1:
            return None
        return self.spread.engine.map(_apply, *self.for_tasks(1), function, labels)

    def for_tasks(self, n_tasks: int) -> tuple[Any, ...]:
        """Return the arguments from which each of some tasks gets this one block (`in_task`)."""
        engine, nothing = self.spread.engine, Parts[Any]([])
        spread = replace(self.spread, engine=None, parts=nothing)  # type: ignore[arg-type]
        links = None if self.links is None else engine.pick(self.links, [0] * n_tasks)
        parts, homes = (engine.pick(p, [0] * n_tasks) for p in (self.spread.parts, self.homes))
        return replace(self, spread=spread, links=None, homes=nothing), parts, links, homes

    def in_task(self, part: Part, links: Links | None, homes: Longs) -> "FlowLevel":
        spread = replace(self.spread, engine=InlineEngine(), parts=Parts([part]))
        held = None if links is None else Parts[Links]([links])
        return replace(self, spread=spread, links=held, homes=Parts([homes]))

    @property
    def _links(self) -> Parts[Links] | Links:
        return self.links or _NO_LINKS

    def _publish(self, labels: Labels) -> Step:
        return self.spread.engine.step(rounds.publish, self.spread.parts, self._links, labels)

    def _measure(self, published: Step) -> _Measured:
        spread, engine = self.spread, self.spread.engine
        arguments = published.kept, self.homes, published.mail, spread.bounds
        views, shares, _ = engine.step(rounds.measure, spread.parts, self._links, *arguments)
        totals = engine.step(rounds.answer, shares, n=len(spread))
        rates, costs = self.exits.copy(), -plogp(self.exits)
        for homes, enters, module_costs_by_home in totals.reports:
            rates[homes] += enters
            costs[homes] += module_costs_by_home
        return _Measured(views, totals, rates, costs + plogp(rates))


_NO_LINKS = no_links()


def state_level(
    engine: Engine, blocks: Blocks, flow: Parts[Flow], thorough: bool = False
) -> FlowLevel:
    parts, capacity = engine.map(_make_part, blocks.parts, flow), blocks.capacity * 3 // 2
    # A tie stands for a shared code word, not for links, so none can become arcs.
    spread = Spread(engine, parts, blocks.key_bounds, blocks.n_states, capacity, small_tie=1)
    links, homes = engine.map(_links_of, flow), spread.derive(np.zeros_like)
    return FlowLevel(spread, links, homes, np.zeros(1), blocks.network.n_layers, thorough)


def _make_part(block: Block, flow: Flow) -> Part:
    n_states = len(block.keys)
    # An accumulator takes 0 for untouched, and every node must keep its three slots.
    rates = np.maximum(np.stack([flow.visits, flow.sent, flow.visits], axis=1).ravel(), 1e-300)
    volumes = Csr(
        np.arange(n_states + 1) * 3, np.tile(np.arange(3, dtype=np.int32), n_states), rates
    )
    states = Csr(block.node_ptr, np.arange(n_states, dtype=np.int32), rates[VISITS::3])
    members = states.take_rows(np.flatnonzero(np.diff(block.node_ptr) > 1))
    return Part(
        block.keys, with_ties(empty_csr(n_states, np.float32), volumes, members), block.halo
    )


def _links_of(flow: Flow) -> Links:
    return make_links(flow.walk)


def _contract_states(part: Part, links: Links, own: Longs, boundary: dict[int, Longs]) -> Out:
    triples, graph = with_ghosts(own, boundary), part.graph
    ids, clusters = number_keys(triples[:, 0])
    limit = max(
        _GROWTH * (len(links.walk.out.indices) + len(links.walk.into.indices)), _SMALL_GRAPH
    )
    if (arcs := flows_between(links.walk, clusters, len(ids), limit)) is None:
        return Out()
    volumes = merge_rows(graph.volumes, group_by(clusters[: len(own)], len(ids)))
    members = merge_rows(graph.members, None, clusters, len(ids))
    members = members.take_rows(np.flatnonzero(np.diff(members.indptr) > 1))
    return share_out(with_ties(arcs, volumes, members), ids, clusters, triples[:, 1:], len(own))


def _count_entries(part: Part) -> Part:
    arcs, rates = part.graph.arcs, part.graph.volumes.weights.reshape(-1, 3).copy()
    cuts = np.bincount(arcs.row_of_entries(), arcs.weights, len(rates))
    rates[:, VISITS] = np.maximum((cuts - rates[:, SENT] + rates[:, RECEIVED]) / 2, 1e-300)
    volumes = part.graph.volumes._replace(weights=rates.ravel())
    return part._replace(graph=with_ties(arcs, volumes, empty_csr(0)))


def _describe(totals: tuple[rounds.Modules, Floats]) -> tuple[Longs, Floats]:
    (ids, flows, homes), words = totals
    exits, enters = (flows[:, CUT] + flows[:, NET]) / 2, (flows[:, CUT] - flows[:, NET]) / 2
    return ids, np.stack(
        [exits, flows[:, VISITS], module_costs(flows) + plogp(enters) - words, homes]
    )


def _copies_together(ids: Longs, labels: Longs, n_layers: int) -> Array:
    """Cluster the state nodes of one node in one module."""
    modules, places = number_keys(labels)
    _, clusters = number_keys((ids // n_layers - ids[:1] // n_layers) * len(modules) + places)
    names = np.empty(len(ids), np.int64)
    names[clusters] = ids
    return names[clusters]


def _are_alone(clusters: Longs) -> bool:
    return len(number_keys(clusters)[0]) == len(clusters)


def _stack(*columns: Longs) -> Longs:
    return np.column_stack(columns)


def _column(table: Longs, index: int) -> Longs:
    return table[:, index].copy()


def _apply(
    shell: FlowLevel,
    part: Part,
    links: Links | None,
    homes: Longs,
    function: Callable[..., Labels],
    labels: Longs,
) -> Any:
    return function(shell.in_task(part, links, homes), Parts([labels])).handles[0]
