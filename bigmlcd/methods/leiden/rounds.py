"""The search's operations across blocks, as rounds of the same kernels.

Each round has three steps. Blocks send their boundary labels to their neighbours, and their share
of each community's volumes to its owner; they ask the owners for the communities that they now
see; the owners answer. No process holds all the labels or all the communities.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine.halo import narrowed, split, with_ghosts
from bigmlcd.engine.tasks import Each, Mail, Out, Parts, Step
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Ints,
    Longs,
    empty_csr,
    group_by,
    join,
    number_keys,
    stack_rows,
)
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.methods.leiden import kernels
from bigmlcd.methods.leiden.volumes import Null, expected_weight
from bigmlcd.methods.leiden.whole import Whole
from bigmlcd.methods.multilevel.components import components
from bigmlcd.methods.multilevel.graph import merge_rows
from bigmlcd.methods.multilevel.order import visiting_order
from bigmlcd.methods.multilevel.spread import Labels, Part, Spread, owner_ranges, send_boundary

_MAX_MOVE_ROUNDS = 12
# If all nodes moved at once, neighbours in different blocks would swap communities for ever.
_MOVING_SHARE = 0.75
_REFINE_ROUNDS = 3
# A late sweep in one block visits few nodes, but a late round on a large graph costs as the first.
_IMPATIENCE = 3
# With more blocks than this and scattered neighbours, nearly every arc has a ghost of its own.
_MANY_BLOCKS, _GHOSTLY_SHARE = 16, 0.25
_LEAST_SHRINKING = 3


class Totals(NamedTuple):
    """The sizes and volumes of some communities, by ascending id."""

    ids: Longs
    sizes: Ints
    volumes: Csr


class _Letter(NamedTuple):
    boundary: Array | None
    totals: Totals | None


class _View(NamedTuple):
    """The communities that a block sees, and the place among them of each node's and ghost's."""

    ids: Longs
    labels: Ints


@dataclass(frozen=True)
class Rounds:
    spread: Spread
    null: Null
    #: A round that gains no more than this is not worth another exchange. 0 on a small graph.
    least_rise: float = 0.0
    is_in_task = False

    @property
    def n_nodes(self) -> int:
        return self.spread.n_nodes

    def sharpened(self, factor: float) -> "Rounds":
        return replace(self, null=self.null.sharpened(factor))

    def singletons(self) -> Labels:
        return self.spread.singletons()

    def move(self, labels: Labels, seed: int, randomised: bool, tolerance: float) -> Labels:
        spread, total = self.spread, 0.0
        tolerance *= _IMPATIENCE if self.least_rise else 1
        step = self._publish(labels)
        for turn in range(_MAX_MOVE_ROUNDS):
            seeds = Each([derive_seed(seed, turn, block) for block in range(len(spread))])
            step = spread.engine.step(
                _move, spread.parts, *self._learn(step), self.null, spread.bounds, seeds, randomised
            )
            total += (rise := math.fsum(step.reports))
            if rise <= max(tolerance * total, self.least_rise):
                break
        return step.kept

    def refine(self, labels: Labels, seed: int) -> Labels | None:
        spread, engine, n_merged = self.spread, self.spread.engine, 0
        if self.is_scattered():
            return self._refine_apart(labels, seed)
        communities = engine.map(
            _extend, labels, engine.step(send_boundary, spread.parts, labels).mail
        )
        step = self._publish(self.singletons())
        for turn in range(_REFINE_ROUNDS):
            step = engine.step(
                _refine, spread.parts, *self._learn(step), communities, self.null, spread.bounds,
                derive_seed(seed, turn // 2), turn % 2 == 1,
            )  # fmt: skip
            n_merged += sum(step.reports)
        return step.kept if n_merged else None

    def contract(
        self, clusters: Labels, labels: Labels
    ) -> tuple["Rounds", Labels, Callable[[Labels], Labels]]:
        spread, coarse_labels, project = self.spread.contract(clusters, labels)
        return replace(self, spread=spread), coarse_labels, project

    def quality(self, labels: Labels) -> float:
        mail = self._publish(labels).mail
        return math.fsum(
            self.spread.engine.collect(_quality, self.spread.parts, labels, mail, self.null)
        )

    def derive(self, function: Callable[..., Array], *labels: Labels) -> Labels:
        return self.spread.derive(function, *labels)

    def gathered(self, function: Callable[[Whole, Array], Array], labels: Labels) -> Labels | None:
        if len(self.spread) > 1:
            return None
        return self.spread.engine.map(_apply_whole, self.spread.parts, labels, self.null, function)

    def is_scattered(self) -> bool:
        if len(self.spread) <= _MANY_BLOCKS:
            return False
        n_ghosts, n_arcs = np.sum(self.spread.engine.collect(_sizes, self.spread.parts), axis=0)
        return bool(n_ghosts > _GHOSTLY_SHARE * n_arcs)

    def _refine_apart(self, labels: Labels, seed: int) -> Labels | None:
        """Refine each block alone, and once that merges little, take the communities' parts.

        To fetch every ghost's cluster, level after level, would take most of a run's time.
        """
        engine = self.spread.engine
        clusters, _, counts = engine.step(_refine_alone, self.spread.parts, labels, self.null, seed)
        if sum(counts) * _LEAST_SHRINKING <= self.n_nodes:
            return clusters
        clusters = components(self.spread, labels)
        is_alone = engine.collect(np.array_equal, clusters, self.singletons())
        return None if all(is_alone) else clusters

    def _publish(self, labels: Labels) -> Step:
        return self.spread.engine.step(_publish, self.spread.parts, labels, self.spread.bounds)

    def _learn(self, published: Step) -> tuple[Parts[Any], Mail]:
        """Return each block's view, and the owners' totals for the communities in it."""
        engine = self.spread.engine
        views, requests, _ = engine.step(_ask, published.kept, published.mail, self.spread.bounds)
        return views, engine.step(_answer, published.mail, requests, n=len(self.spread)).mail


def _publish(part: Part, labels: Longs, bounds: Longs, report: float = 0.0) -> Out:
    ids, places = number_keys(labels)
    groups = group_by(places, len(ids))
    sizes, volumes = np.diff(groups[0]).astype(np.int32), merge_rows(part.graph.volumes, groups)
    cuts, mail = owner_ranges(ids, bounds).tolist(), {}
    boundary = part.halo.outbox(narrowed(labels))
    for block in range(len(cuts) - 1):
        a, b = cuts[block : block + 2]
        totals = Totals(ids[a:b], sizes[a:b], volumes.slice_rows(a, b)) if a < b else None
        if totals or block in boundary:
            mail[block] = _Letter(boundary.get(block), totals)
    return Out(labels, mail, report)


def _see(labels: Longs, letters: dict[int, _Letter]) -> _View:
    boundary = {j: letter.boundary for j, letter in letters.items() if letter.boundary is not None}
    return _View(*number_keys(with_ghosts(labels, boundary)))


def _own_totals(letters: dict[int, _Letter]) -> Totals:
    shares = [letter.totals for letter in letters.values() if letter.totals]
    ids, places = number_keys(join((share.ids for share in shares), np.int64))
    sizes = np.bincount(places, join((share.sizes for share in shares), np.int32))
    volumes = stack_rows([share.volumes for share in shares] or [empty_csr(0)])
    return Totals(ids, sizes.astype(np.int32), merge_rows(volumes, group_by(places, len(ids))))


def _ask(labels: Longs, letters: dict[int, _Letter], bounds: Longs) -> Out:
    view = _see(labels, letters)
    return Out(view, split(view.ids, owner_ranges(view.ids, bounds)))


def _answer(letters: dict[int, _Letter], requests: dict[int, Longs]) -> Out:
    totals, mail = _own_totals(letters), {}
    _, places = number_keys(np.concatenate([totals.ids, *requests.values()]))
    start = len(totals.ids)
    for block, ids in requests.items():
        rows, start = places[start : start + len(ids)], start + len(ids)
        mail[block] = totals.sizes[rows], totals.volumes.take_rows(rows)
    return Out(send=mail)


def _partition(
    part: Part, view: _View, answers: dict[int, tuple[Ints, Csr]], null: Null
) -> kernels.Partition:
    sizes = join((sizes for sizes, _ in answers.values()), np.int32)
    totals = stack_rows([volumes for _, volumes in answers.values()] or [empty_csr(0)])
    return kernels.make_partition(part.graph, null, view.labels.copy(), sizes, totals)


def _move(
    part: Part,
    view: _View,
    answers: dict[int, tuple[Ints, Csr]],
    null: Null,
    bounds: Longs,
    seed: int,
    randomised: bool,
) -> Out:
    partition, n_own = _partition(part, view, answers, null), len(part.ids)
    order = visiting_order(n_own, seed)
    order = order[uniforms(seed, part.ids)[order] < _MOVING_SHARE]
    active = np.ones(len(view.labels), bool)
    rise = kernels.move_nodes(part.graph, null, partition, order, active, False, seed * randomised)
    return _publish(part, view.ids[partition.labels[:n_own]], bounds, rise)


def _refine(
    part: Part,
    view: _View,
    answers: dict[int, tuple[Ints, Csr]],
    communities: Ints,
    null: Null,
    bounds: Longs,
    seed: int,
    flipped: bool,
) -> Out:
    """Half of the lone nodes may move, and only to a cluster that is sure to stay where it is."""
    clusters, n_own = _partition(part, view, answers, null), len(part.ids)
    may_move = ((uniforms(seed, view.ids) < 0.5) != flipped) & (clusters.sizes == 1)
    homes = np.empty(len(view.ids), np.int32)
    homes[view.labels] = communities
    ghosts = view.labels[n_own:]
    homes[ghosts[may_move[ghosts]]] = -1
    order = visiting_order(n_own, seed)
    order = order[may_move[view.labels[order]]]
    n_merged = kernels.merge_singletons(part.graph, null, clusters, order, homes)
    return _publish(part, view.ids[clusters.labels[:n_own]], bounds, n_merged)


def _sizes(part: Part) -> tuple[int, int]:
    return part.halo.n_ghosts, len(part.graph.arcs.indices)


def _refine_alone(part: Part, labels: Longs, null: Null, seed: int) -> Out:
    """The ghosts are one cluster, in no community. Report the number of clusters."""
    n_own = len(labels)
    alone = np.minimum(np.arange(n_own + part.halo.n_ghosts, dtype=np.int32), n_own)
    clusters = kernels.make_partition(part.graph, null, alone, np.ones(n_own + 1, np.int32))
    homes = np.append(number_keys(labels)[1], np.int32(-1))
    n_merged = kernels.merge_singletons(
        part.graph, null, clusters, visiting_order(n_own, seed), homes
    )
    return Out(part.ids[clusters.labels[:n_own]], report=n_own - n_merged)


def _extend(labels: Longs, boundary: dict[int, Longs]) -> Ints:
    return number_keys(with_ghosts(labels, boundary))[1]


def _quality(part: Part, labels: Longs, letters: dict[int, _Letter], null: Null) -> float:
    view = _see(labels, letters)
    inside = kernels.weight_inside(part.graph, view.labels, len(view.ids))
    return inside - expected_weight(_own_totals(letters).volumes, null)


def _apply_whole(
    part: Part, labels: Longs, null: Null, function: Callable[[Whole, Array], Array]
) -> Longs:
    # Spread over the ids, so that the finer levels' blocks share the work of owning them.
    ids, places = number_keys(function(Whole(part.ids, part.graph, null), labels))
    return part.ids[np.arange(len(ids)) * len(part.ids) // len(ids)][places]
