"""One level of coarsening, and the round protocol that moves its nodes under any objective.

A large graph's arcs are streamed in blocks, and a sweep is `N_ROUNDS` rounds. In a round, every
block proposes moves for an eighth of its nodes against the same labels. The driver then goes
through them in node order, and makes those that still gain. A small graph is *resident*: it is
one block, held here, and each move is made at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from bigmlcd.blocks.streamed import N_ROUNDS, ArcBlock, Stream
from bigmlcd.engine.core import Engine
from bigmlcd.engine.shared import Shared
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Flags, Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.multilevel import limits
from bigmlcd.methods.multilevel.labels import by_cluster, node_labels, renumber
from bigmlcd.methods.multilevel.moves import (
    Labelling,
    Moves,
    Notes,
    Rule,
    end_sweep,
    make_labelling,
    make_notes,
)
from bigmlcd.methods.multilevel.order import visiting_order

T = TypeVar("T")


class Sizes(NamedTuple):
    """What a visit must make room for."""

    n_arcs: int
    most_arcs: int
    most_rows: int


@dataclass(frozen=True)
class Arcs:
    """A graph's arcs: streamed by an engine or, without one, resident."""

    engine: Engine | None
    blocks: Any
    sizes: Sizes

    @classmethod
    def of(cls, stream: Stream) -> "Arcs":
        most_rows = int(np.diff(stream.states.node_ptr).max())
        sizes = Sizes(stream.n_arcs, stream.most_arcs, most_rows)
        if stream.n_arcs + stream.n_states > limits.SMALL_NETWORK:
            return cls(stream.engine, stream.blocks, sizes)
        return cls(None, stream.gathered(), sizes)

    @property
    def is_resident(self) -> bool:
        return self.engine is None

    def collect(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Return `function(block, *arguments)` for each block."""
        if self.engine is None:
            values = (x.value if isinstance(x, Shared) else x for x in arguments)
            return [function(self.blocks, *values)]
        blocks: Parts[ArcBlock] = self.blocks
        with self.engine.light_tasks():  # The reservation is for coarsening.
            return self.engine.collect(function, blocks, *arguments)


class Visited(NamedTuple):
    #: How many moves or rows of links the notes hold, and what moves that were made have gained.
    count: int  # type: ignore[assignment]
    gain: float
    notes: Notes


class Moved(NamedTuple):
    labels: Ints
    gain: float


@dataclass(frozen=True)
class Level(ABC):
    """A graph with an objective. Subclasses give the kernels, and the totals that those read."""

    arcs: Arcs
    #: The values on the rows, which never change. It has `node_ptr`.
    graph: Shared[Any]
    #: The objective's parameters, which are small.
    terms: Any
    #: Each row's home, which it may not leave, or None.
    homes: Ints | None
    #: For each row, the given community that it is fixed in, or -1. None if no row is.
    pins: Ints | None

    #: `visit(block, places, graph, terms, state, rule, sizes)` returns `Visited`.
    visit: ClassVar[Callable[..., Visited]]
    #: `commit(state, graph, terms, moves, rule)` makes the moves that still gain, and sums that.
    commit: ClassVar[Callable[..., float]]

    @property
    def node_ptr(self) -> Ints:
        return self.graph.value.node_ptr  # type: ignore[no-any-return]

    @property
    def n_rows(self) -> int:
        return int(self.node_ptr[-1])

    @abstractmethod
    def open_state(self, labelling: Labelling) -> Shared[Any]:
        """Return a labelling with the totals by label that moves need."""

    @abstractmethod
    def quality(self, labels: Ints) -> float:
        """Return the objective to maximise, up to a constant for each level."""

    @abstractmethod
    def refine(self, labels: Ints, seed: int) -> Ints | None:
        """Split communities into clusters, or return None if coarsening by them would not pay."""

    @abstractmethod
    def contract(self, clusters: Ints, n_clusters: int) -> Self:
        """Return the graph whose rows are the clusters."""

    def would_grow(self, clusters: Ints, n_clusters: int) -> bool:
        """Say whether the graph of the clusters could be far larger than this one."""
        return False

    def is_hardly_smaller(self, n_clusters: int) -> bool:
        """Say whether a graph of so many refined clusters would only repeat this one."""
        least_fall = limits.LEAST_SHRINKING * self.n_rows * (self.n_rows > limits.FEW_ROWS)
        return self.n_rows - n_clusters <= least_fall

    def singletons(self) -> Ints:
        return self.pinned(np.arange(self.n_rows, dtype=np.int32))

    def nodes(self) -> Ints:
        """Give each node a label of its own."""
        return self.pinned(node_labels(self.node_ptr))

    def pinned(self, labels: Ints) -> Ints:
        """Take the fixed rows out of their communities, and put them in the given ones."""
        if self.pins is None:
            return labels
        return renumber(np.where(self.pins < 0, labels + self.pins.max() + 1, self.pins))[0]

    def limits_by_cluster(self, clusters: Ints, n_clusters: int) -> dict[str, Any]:
        """Return the `homes` and `pins` of the graph of the clusters."""
        homes = None if self.homes is None else by_cluster(self.homes, clusters, n_clusters)
        pins = None
        if self.pins is not None:
            pins = np.full(n_clusters, -1, np.int32)
            pins[clusters[self.pins >= 0]] = self.pins[self.pins >= 0]
        return {"homes": homes, "pins": pins}

    def within(self, homes: Ints) -> Self:
        return replace(self, homes=homes)

    def adapt(self, rule: Rule) -> Rule:
        """Change a rule as the model demands."""
        return rule

    def after_rounds(self, state: Shared[Any], gain: float) -> float:
        """Mend any totals that moves at the same time have put off. Return the sweep's gain."""
        return gain

    def move(
        self,
        labels: Ints,
        rule: Rule,
        tolerance: float,
        least_gain: float = 0.0,
        frozen: Flags | None = None,
        stirred: Flags | None = None,
    ) -> Moved:
        """Sweep until a sweep gains at most `least_gain`, or `tolerance` of what all have gained.

        `frozen` rows do not move. With `stirred`, the first sweep visits only the neighbours of
        those rows.
        """
        if self.pins is not None:
            frozen = self.pins >= 0 if frozen is None else frozen | (self.pins >= 0)
        labelling = make_labelling(labels, self.homes, frozen)
        del labels
        if stirred is not None:
            bits = np.packbits(stirred, bitorder="little")
            labelling.stirred[: len(bits)] = bits
        state, total = self.open_state(labelling), 0.0
        rule = self.adapt(rule)._replace(everyone=stirred is None, at_once=self.arcs.is_resident)
        for number in range(limits.MOST_SWEEPS):
            gain = self._sweep(state, rule, number)
            total += gain
            if gain <= max(tolerance * total, least_gain):
                break
            state.change(end_sweep)
            # A bonus stays the same from sweep to sweep, and random choices do not.
            seed = derive_seed(rule.seed) if rule.randomised else rule.seed
            rule = rule._replace(everyone=self._would_wake_all(labelling, rule), seed=seed)
            if not (rule.at_once or rule.bonus) and number + 1 >= limits.EAGER_SWEEPS:
                rule = rule._replace(coin=derive_seed(seed, "coin", number))
        return Moved(renumber(labelling.labels)[0], total)

    def _would_wake_all(self, labelling: Labelling, rule: Rule) -> bool:
        """Say whether so many rows have moved that looking for those to visit costs more."""
        if self.arcs.is_resident:
            return False
        n_units = len(self.node_ptr) - 1 if rule.together else self.n_rows
        share = int(np.bitwise_count(labelling.stirred).sum()) / self.n_rows
        return share * self.arcs.sizes.n_arcs > limits.WAKING_NEIGHBOURS * n_units

    def _sweep(self, state: Shared[Any], rule: Rule, number: int) -> float:
        arcs, kind = self.arcs, type(self)
        if arcs.is_resident:
            order = visiting_order(len(arcs.blocks.nodes), derive_seed(rule.seed, number))
            known = self.graph.value, self.terms, state.value
            return kind.visit(arcs.blocks, order, *known, rule, arcs.sizes).gain
        gain = 0.0
        # In one fixed order, every pass would refine its communities into the same clusters.
        for turn in visiting_order(N_ROUNDS, rule.seed).tolist():
            known = self.graph, self.terms, state
            proposals = arcs.collect(_propose, kind.visit, turn, *known, rule, arcs.sizes)
            moves = Moves(*map(np.concatenate, zip(*proposals, strict=True)))
            gain += state.change(kind.commit, self.graph, self.terms, moves, rule)
        return self.after_rounds(state, gain)


def _propose(block: ArcBlock, visit: Callable[..., Visited], turn: int, *known: Any) -> Moves:
    count, _, notes = visit(block, block.places(turn), *known)
    return Moves(*(column[:count].copy() for column in notes.moves))


def run_kernel(
    kernel: Callable[[Notes], tuple[int, float]],
    block: ArcBlock,
    places: Ints,
    rule: Rule,
    n_sums: int,
) -> Visited:
    """Give a kernel room for its notes, and more until its links fit."""
    n_rows = (
        int(block.row_ptr[places.max() + 1] - block.row_ptr[places.min()]) if len(places) else 0
    )
    n_links = len(block.indices) + 4 * n_rows
    while True:
        notes = make_notes(rule.mode, n_rows, n_sums, n_links)
        count, gain = kernel(notes)
        if count >= 0:
            return Visited(count, gain, notes)
        n_links = 4 * n_links + 1
