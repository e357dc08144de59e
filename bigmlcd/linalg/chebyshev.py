"""Polynomial filters, which spread the largest eigenvalues apart and keep their eigenvectors."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats
from bigmlcd.linalg.operator import Recurrence

# The largest eigenvalue grows to about cosh of this. More wastes products; less, orthogonalisation.
_GROWTH = 5.0
_MOST_DEGREE = 201


class Filter(NamedTuple):
    """The Chebyshev polynomial p that stays within ±1 from `low` to `cut`, and rises after it.

    The degree is odd, so an eigenvalue below `low` never passes for a large one.
    """

    low: float = -1.0
    cut: float = 1.0
    degree: int = 1

    def recurrences(self) -> list[Recurrence]:
        centre, radius = (self.cut + self.low) / 2, (self.cut - self.low) / 2
        later = Recurrence(2 / radius, centre, -1.0)
        return [Recurrence(1 / radius, centre), *[later] * (self.degree - 1)]

    def invert(self, values: Floats) -> Floats:
        """Return the eigenvalues that p takes to `values`. Within ±1 they are unknown: `cut`."""
        if self.degree == 1:
            return values
        size = np.cosh(np.arccosh(np.maximum(abs(values), 1)) / self.degree)
        places = np.where(values < -1, -size, size)
        return (self.cut + self.low) / 2 + places * (self.cut - self.low) / 2

    def residual_bounds(self, values: Floats, residuals: Floats) -> Floats:
        """Turn the residuals of Ritz pairs of p(A) into bounds on their residuals in A."""
        if self.degree == 1:
            return residuals
        bounds = residuals * (self.invert(values) - self.low) / np.maximum(values - 1, 1e-12)
        return np.where(values > 1, bounds, np.inf)


def design(low: float, cut: float, top: float) -> Filter:
    """Return the filter for eigenvalues from `cut` to `top`, or the identity if none helps."""
    if not low < cut < top:
        return Filter()
    rate = math.acosh(1 + 2 * (top - cut) / (cut - low))
    degree = int(_GROWTH / max(rate, _GROWTH / _MOST_DEGREE)) | 1
    return Filter(low, cut, degree) if degree > 1 else Filter()
