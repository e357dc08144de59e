"""One partition that many trials agree on, in time and memory that follow the state nodes.

Each trial's communities are matched one to one with those of the most typical trial. A state node
then goes where most trials put it, and its confidence is the share of the trials that did.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from bigmlcd.engine.checkpoints import unrecorded
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Array, Ints
from bigmlcd.methods.multilevel.climbing import Candidate, count_clusters
from bigmlcd.methods.multilevel.labels import count_overlaps, look_up, renumber
from bigmlcd.methods.multilevel.limits import MOST_COMPARED_TRIALS
from bigmlcd.metrics.assignment import assign_cells


class Ballots:
    """The partitions of all trials. The engine holds them, in scratch files if need be."""

    def __init__(self, engine: Engine, candidates: Iterable[Candidate]) -> None:
        self._engine, self._held, self._qualities, self.converged = engine, [], [], True
        for candidate in candidates:
            with unrecorded(engine):
                self._held.append(engine.hold([candidate.labels]))
            self._qualities.append(candidate.quality)
            self.converged &= candidate.converged

    def agreed(self, pins: Ints | None) -> Ints:
        """Return the majority's partition. Without a majority, the typical trial decides."""
        typical = self._open(self._most_typical())
        leading, lead = typical.copy(), np.zeros(len(typical), np.int32)
        for labels in self._matched(typical):  # The majority vote of Boyer and Moore
            np.copyto(leading, labels, where=lead == 0)
            lead += np.where(leading == labels, np.int32(1), np.int32(-1))
        is_won = (2 * self._votes(leading, typical) > len(self._held)) & (leading >= 0)
        if pins is not None:
            is_won &= pins < 0
        return renumber(np.where(is_won, leading, typical))[0]

    def confidence(self, labels: Ints) -> Array:
        """Return the share of the trials that put each state node where `labels` does."""
        return self._votes(labels, labels) / len(self._held)

    def _open(self, trial: int) -> Ints:
        with unrecorded(self._engine):
            labels: Ints = next(self._engine.fetch(self._held[trial]))
        return labels

    def _most_typical(self) -> int:
        best = np.argsort(-np.array(self._qualities), kind="stable")[:MOST_COMPARED_TRIALS].tolist()
        shared = dict.fromkeys(best, 0.0)
        for one, other in itertools.combinations(best, 2):
            rows, columns, counts = count_overlaps(self._open(one), self._open(other))
            agreeing = float(counts[assign_cells(rows, columns, counts).cells].sum())
            shared[one], shared[other] = shared[one] + agreeing, shared[other] + agreeing
        typical: int = max(best, key=shared.__getitem__)
        return typical

    def _matched(self, reference: Ints) -> Iterator[Ints]:
        """Yield each trial in the labels of `reference`, with -1 for a community without match."""
        for labels in map(self._open, range(len(self._held))):
            rows, columns, counts = count_overlaps(labels, reference)
            cells = assign_cells(rows, columns, counts).cells
            matches = np.full(count_clusters(labels), -1, np.int32)
            matches[rows[cells]] = columns[cells]
            yield look_up(matches, labels)

    def _votes(self, labels: Ints, reference: Ints) -> Ints:
        votes = np.zeros(len(labels), np.int32)
        for matched in self._matched(reference):
            votes += matched == labels
        return votes
