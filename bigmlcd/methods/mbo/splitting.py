"""The paper's scheme on a few cells, with dense matrices, applied again to each community found.

Each cell's row of the operator is divided by its strength plus the mean strength. Otherwise the
eigenvectors would gather on hubs (those of M), or on weak nodes and small components (L + K).
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats, Ints, Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mbo import tuning
from bigmlcd.methods.mbo.scheme import time_step
from bigmlcd.methods.mbo.search import ladder
from bigmlcd.methods.mbo.solution import Spectrum

# A gain below this share of the cells' strength is rounding error.
_ROUNDING = 1e-12


class Split(NamedTuple):
    """The best start on some cells. Its `gain` is the rise in 2μQ."""

    labels: Longs
    gain: float
    n_steps: int
    spectrum: Spectrum


@dataclass(frozen=True)
class Splitter:
    #: A + ωC, and Σ_l (γ_l / 2m_l) d_l d_lᵀ, each summed by pair of cells.
    weights: Floats
    null: Floats
    strengths: Floats
    #: Whether the operator is −(L + K), in place of M.
    is_balanced: bool
    trials: int
    dt: float | None
    seed: int

    def partition(self, limit: int | None) -> tuple[Ints, list[Split]]:
        """Split the largest community until no split gains, or there are `limit` communities.

        Return the labels and the splits that were tried, of which the first is of all cells.
        """
        n_cells, total = len(self.strengths), self.strengths.sum()
        labels, n_labels, splits = np.zeros(n_cells, np.int32), 1, list[Split]()
        waiting = [(-total, 0)]
        while waiting and (not splits or n_labels < (limit or n_cells)):
            minus_strength, label = heapq.heappop(waiting)
            cells, most = np.flatnonzero(labels == label), tuning.MOST_PARTS
            if limit is not None:
                fair_share = max(round(limit * -minus_strength / total), 2)
                most = min(most, fair_share, limit - n_labels + 1)
            splits.append(split := self._split(cells, most, derive_seed(self.seed, len(splits))))
            if split.gain <= _ROUNDING * -minus_strength:
                continue
            for place, part in enumerate(np.unique(split.labels)):
                members = cells[split.labels == part]
                if place:
                    labels[members], n_labels = n_labels, n_labels + 1
                if len(members) > 1:
                    heapq.heappush(waiting, (-self.strengths[members].sum(), labels[members[0]]))
        return labels, splits

    def score(self, labels: Ints) -> float:
        """Return 2μQ."""
        return float((self.weights - self.null)[labels[:, None] == labels].sum())

    def _split(self, cells: Longs, most: int, seed: int) -> Split:
        weights, null = (matrix[np.ix_(cells, cells)] for matrix in (self.weights, self.null))
        modularity, strengths = weights - null, self.strengths[cells]
        masses = strengths + strengths.mean()
        if self.is_balanced:
            operator = weights - np.diag(weights.sum(axis=1) + strengths.mean()) - 2 * null
        else:
            # Less its row sums, M gives the gain of dividing these cells (Newman 2006).
            operator = modularity - np.diag(modularity.sum(axis=1))
        values, vectors, residuals = _eigenpairs(operator, masses, min(2 * most, len(cells) - 1))
        random, splits, whole = np.random.default_rng(seed), [], modularity.sum()
        for k in ladder(1, len(values), 1.5):
            n_parts, dt = min(k + 1, most), self.dt or time_step(values[:k])
            starts = random.integers(n_parts, size=(self.trials, len(cells)))
            decayed = vectors[:, :k] * np.exp(dt * (values[:k] - values[0]))
            labels, steps = _flow(decayed, vectors[:, :k] * masses[:, None], starts)
            one_hot = _one_hot(labels, n_parts)
            gains = (one_hot @ modularity * one_hot).reshape(self.trials, -1).sum(axis=1) - whole
            best = _first_best(gains, strengths.sum())
            spectrum = Spectrum(values, residuals, k, dt)
            splits.append(Split(labels[best], float(gains[best]), int(steps[best]), spectrum))
        return splits[_first_best(np.array([split.gain for split in splits]), strengths.sum())]


def _first_best(gains: Floats, strength: float) -> int:
    return int(np.argmax(gains >= gains.max() - _ROUNDING * strength))


def _eigenpairs(operator: Floats, masses: Floats, n_pairs: int) -> tuple[Floats, Floats, Floats]:
    """Solve operator × φ = λ diag(masses) φ for the largest λ, beside the constant vector."""
    roots = np.sqrt(masses)
    scaled, constant = operator / roots / roots[:, None], roots / np.linalg.norm(roots)
    scaled -= np.outer(scaled @ constant, constant)
    scaled -= np.outer(constant, constant @ scaled)
    scaled -= (1 + np.linalg.norm(scaled)) * np.outer(constant, constant)
    values, vectors = np.linalg.eigh(scaled)
    values, vectors = values[::-1][: max(n_pairs, 1)], vectors[:, ::-1][:, : max(n_pairs, 1)]
    residuals = np.linalg.norm(scaled @ vectors - vectors * values, axis=0)
    return values, vectors / roots[:, None], residuals


def _one_hot(labels: Longs, n_parts: int) -> Floats:
    """Return Uᵀ of each start, one below another, so that one product serves all of them."""
    is_in = labels[:, None] == np.arange(n_parts)[:, None]
    return np.asarray(is_in, np.float64).reshape(-1, labels.shape[1])


def _flow(left: Floats, right: Floats, labels: Longs) -> tuple[Longs, Longs]:
    """Repeat U ← one-hot of the argmax of `left` `right`ᵀ U for each start, a row of `labels`."""
    n_parts = int(labels.max()) + 1
    countdown = np.arange(n_parts, 0, -1, dtype=np.uint8)[:, None]
    n_steps, moving = np.zeros(len(labels), np.int64), np.arange(len(labels))
    while len(moving) and n_steps.max() < tuning.MOST_STEPS:
        scores = _one_hot(labels[moving], n_parts) @ right @ left.T
        scores = scores.reshape(len(moving), n_parts, -1)
        # Rounding must not decide a tie, or the unit of the weights would.
        is_highest = scores >= scores.max(axis=1, keepdims=True) - 1e-9
        moved = n_parts - (is_highest * countdown).max(axis=1)  # Far faster than `argmax`.
        is_moving = (moved != labels[moving]).any(axis=1)
        labels[moving] = moved
        n_steps[moving] += 1
        moving = moving[is_moving]
    return labels, n_steps
