"""Normalised and adjusted mutual information, from the counts of a contingency table."""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Floats, number_keys, sum_by_key
from bigmlcd.kernels.jit import inline, lean

NORMALIZERS = ("arithmetic", "max", "joint")

# Terms of a distribution below this share of its mode do not change a sum of doubles.
_NEGLIGIBLE = 1e-18


class SizeCounts(NamedTuple):
    """Each distinct positive count, and how often it occurs. There are at most √(2n) of them."""

    values: Floats
    repeats: Floats

    def entropy(self) -> float:
        shares = self.values / (self.values @ self.repeats)
        return float(-(self.repeats * shares) @ np.log(shares))


class Agreement(NamedTuple):
    nmi: float
    ami: float


def agreement(
    rows: Array, columns: Array, counts: Array | None = None, normalize: str = "arithmetic"
) -> Agreement:
    """Compare two labellings, or the cells of a sparse contingency table with their `counts`.

    Labels are integers of 0 or more. A cell may be listed more than once.
    """
    counts = np.ones(len(rows)) if counts is None else counts
    (_, rows), (distinct, columns) = number_keys(rows), number_keys(columns)
    keys = rows, columns, rows.astype(np.int64) * len(distinct) + columns
    first, second, joint = (_sizes(sum_by_key(key, counts)[1]) for key in keys)
    return agreement_of_sizes(first, second, joint, normalize)


def _sizes(counts: Floats) -> SizeCounts:
    values, repeats = np.unique(counts[counts > 0], return_counts=True)
    return SizeCounts(values, repeats.astype(np.float64))


def agreement_of_sizes(
    first: SizeCounts, second: SizeCounts, joint: SizeCounts, normalize: str
) -> Agreement:
    """Both measures follow from the sizes of a table's rows, its columns and its cells."""
    n_first, n_second, n_cells = (sizes.repeats.sum() for sizes in (first, second, joint))
    if n_first == n_second == n_cells:
        return Agreement(1.0, 1.0)
    if min(n_first, n_second) == 1:
        return Agreement(0.0, 0.0)
    entropies, joint_entropy = (first.entropy(), second.entropy()), joint.entropy()
    mutual = max(sum(entropies) - joint_entropy, 0.0)
    bounds = sum(entropies) / 2, max(entropies), joint_entropy
    bound = bounds[NORMALIZERS.index(normalize)]
    expected = _expected_information(first, second, float(joint.values @ joint.repeats))
    return Agreement(mutual / bound, (mutual - expected) / (bound - expected))


@inline
def _mean_term(a: float, b: float, n: float) -> Any:
    """Return the mean of x log(n x / (a b)), where x is the overlap of random sets of these sizes.

    The hypergeometric probabilities go outwards from the mode, by their ratios.
    """
    mode = float(math.floor((a + 1) * (b + 1) / (n + 2)))
    mass, total = 1.0, mode * math.log(n * mode / (a * b)) if mode else 0.0
    for step in (1.0, -1.0):
        x, weight = mode, 1.0
        while True:
            if step > 0:
                weight *= (a - x) * (b - x) / ((x + 1) * (n - a - b + x + 1))
            else:
                weight *= x * (n - a - b + x) / ((a - x + 1) * (b - x + 1))
            x += step
            if not weight > _NEGLIGIBLE:
                break
            mass += weight
            total += weight * x * math.log(n * x / (a * b)) if x else 0.0
    return total / mass


@lean
def _expected_information(first: SizeCounts, second: SizeCounts, n: float) -> float:
    total = 0.0
    for i in range(len(first.values)):
        for j in range(len(second.values)):
            term = _mean_term(first.values[i], second.values[j], n)
            total += first.repeats[i] * second.repeats[j] * term
    return total / n
