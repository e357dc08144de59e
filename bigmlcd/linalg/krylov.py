"""The block Krylov–Schur iteration (Stewart 2002) on a polynomial of a symmetric operator.

It keeps p(A) V = V H + F B, where V is the basis and F the next panel. Only H and B are here.
"""

from dataclasses import dataclass, field

import numpy as np

from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.lanes import WIDTH
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.linalg.basis import extend, random_panel
from bigmlcd.linalg.chebyshev import Filter, design
from bigmlcd.linalg.operator import Operator, Recurrence
from bigmlcd.linalg.panels import Panel, count_panels, inner, rotate

# A locked vector's error stays in all later ones, so it must be well within the tolerance.
_LOCKING = 0.1
# Shares of the spectrum's width: how far a filter reaches below it, and below the wanted values.
_LOW_MARGIN, _CUT_MARGIN = 0.04, 1e-5
# Orthogonalising a panel takes about as long as this many products.
_STEP_PRODUCTS = 2
# How far a bound on the residuals can exceed them, and the degree at which that wastes much.
_MOST_SLACK, _COSTLY_DEGREE = 1e3, 9


def basis_panels(n_pairs: int) -> int:
    """Return how many panels the basis grows to before a restart."""
    return count_panels(n_pairs) + max(5, count_panels(n_pairs))


@dataclass
class Iteration:
    """Finds the largest eigenpairs in the complement of the `locked` ones."""

    operator: Operator
    tolerance: float
    seed: int
    max_products: int
    #: A residual this small beside the spread of the wanted eigenvalues is enough too.
    resolution: float = 0.0
    n_products: int = 0
    locked: list[Panel] = field(default_factory=list)
    locked_values: list[float] = field(default_factory=list)
    #: What is known of the ends of the spectrum.
    low: float = np.inf
    top: float = -np.inf
    #: The top, with room for what its Ritz value may still gain.
    _ceiling: float = np.inf
    _basis: list[Panel] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)

    @property
    def norm(self) -> float:
        return max(abs(self.low), abs(self.top))

    @property
    def floor(self) -> float:
        """A value that no eigenvalue is likely to be under."""
        return self.low - _LOW_MARGIN * (self.top - self.low)

    @property
    def is_spent(self) -> bool:
        return self.n_products >= self.max_products

    def find(self, n_pairs: int) -> tuple[list[Panel], Floats]:
        """Search from a random panel. Lock whole panels of pairs; return the rest, and values."""
        goal, engine = len(self.locked_values) + n_pairs, self.operator.engine
        self._begin(random_panel(self.operator, self._next_seed()), Filter())
        # Without a filter, a short first cycle only has to show where the spectrum lies.
        size = max(count_panels(n_pairs) + 2, 4)
        while True:
            self._grow()
            values, vectors, errors = self._ritz_pairs()
            eigenvalues, wanted = self._filter.invert(values), goal - len(self.locked_values)
            is_outgrown = values[-1] < -2 or values[0] > self.operator.precision.most_growth
            if self._filter.degree > 1 and is_outgrown and not self.is_spent:
                self._begin(self._basis[0], self._design(self._filter.cut))
                continue
            if len(values) < wanted:
                continue
            best, best_errors = self._choose(values, vectors, wanted)
            self._errors.append(float(best_errors.max()))
            spread = eigenvalues[0] - eigenvalues[wanted - 1]
            enough = max(self.tolerance * self.norm, self.resolution * spread)
            if self.is_spent or self._is_within(enough):
                panels = rotate(engine, self._basis, best)
                self._basis, self._next = [], panels[0]
                return self._lock(panels, eigenvalues[:wanted], wanted // WIDTH)
            if len(self._basis) < size:
                continue
            size = basis_panels(wanted)
            better = self._filter_for(eigenvalues, wanted)
            if self._is_worth_starting_again(better, size, values[wanted - 1 :], enough):
                random = np.random.default_rng(self._next_seed())
                mix = np.linalg.qr(random.normal(size=(max(wanted, WIDTH), WIDTH)))[0]
                self._begin(rotate(engine, self._basis, vectors[:, : len(mix)] @ mix)[0], better)
            elif len(self._basis) >= size:
                is_done = errors[:wanted] <= _LOCKING * self.tolerance * self.norm
                n_kept = (count_panels(wanted) + size - 1) // 2 * WIDTH
                self._restart(values[:n_kept], vectors[:, :n_kept], int(is_done.argmin()) // WIDTH)

    def _begin(self, start: Panel, polynomial: Filter) -> None:
        self._filter, self._basis, self._errors = polynomial, [], []
        self._next = extend(self.operator, self.locked, start, 0, self._next_seed()).panel
        self._projected, self._border, self._n_near = np.zeros((0, 0)), np.zeros((WIDTH, 0)), 1

    def _grow(self) -> None:
        self._basis.append(self._next)
        image = self.operator.recur(self._next, self._filter.recurrences())
        self.n_products += self._filter.degree
        everything = [*self.locked, *self._basis]
        self._next, along, across = extend(
            self.operator, everything, image, self._n_near, self._next_seed()
        )
        self._projected = np.pad(self._projected, (0, WIDTH))
        self._projected[:, -WIDTH:] = along[len(self.locked) * WIDTH :]
        self._border = np.pad(across, ((0, 0), (len(self._projected) - WIDTH, 0)))
        self._n_near = 2

    def _ritz_pairs(self) -> tuple[Floats, Floats, Floats]:
        """Return the eigenpairs of H, largest first, and bounds on their residuals in A."""
        values, vectors = np.linalg.eigh(self._projected, UPLO="U")
        values, vectors = values[::-1], vectors[:, ::-1]
        residuals = np.linalg.norm(self._border @ vectors, axis=0)
        self.top = max(self.top, float(self._filter.invert(values[:1])[0]))
        self._ceiling = max(self.top, float(self._filter.invert(values[:1] + residuals[0])[0]))
        if self._filter.degree == 1 and not self.locked:
            # A Laplacian's far end lies on a hub, which a short cycle does not find.
            self.low = min(float(values[-1] - residuals[-1]), self.operator.least_diagonal)
        elif values[-1] < -1:
            self.low = min(self.low, float(self._filter.invert(values[-1:])[0]))
        return values, vectors, self._filter.residual_bounds(values, residuals)

    def _choose(self, values: Floats, vectors: Floats, wanted: int) -> tuple[Floats, Floats]:
        """Return the wanted Ritz vectors, and bounds on their residuals in A.

        Rounding breeds copies of a repeated eigenvalue, and the half-grown ones blur the others.
        So of the vectors that tie with the last wanted one, take the mixtures of least residual.
        """
        eigenvalues, vectors = self._filter.invert(values), vectors.copy()
        is_tied = abs(eigenvalues - eigenvalues[wanted - 1]) <= self.tolerance * self.norm / 2
        vectors[:, is_tied] @= np.linalg.svd(self._border @ vectors[:, is_tied])[2][::-1].T
        residuals = np.linalg.norm(self._border @ vectors[:, :wanted], axis=0)
        return vectors[:, :wanted], self._filter.residual_bounds(values[:wanted], residuals)

    def _is_within(self, enough: float) -> bool:
        """Whether the residuals are. Their bound takes the next panel to span the whole spectrum,
        so near the end it is worth a product to see how far that really reaches from the top."""
        error, (low, cut, degree) = self._errors[-1], self._filter
        if error <= enough or error > _MOST_SLACK * enough or degree < _COSTLY_DEGREE:
            return error <= enough
        image = self.operator.recur(self._next, [Recurrence(shift=self.top)])
        self.n_products += 1
        reach = np.sqrt(np.linalg.eigvalsh(inner(self.operator.engine, [image], image))[-1])
        return bool(error * (reach + self.top - cut) <= enough * (cut - low))

    def _restart(self, values: Floats, vectors: Floats, n_locked: int) -> None:
        """Shrink the basis to these Ritz vectors, which keeps it a Krylov decomposition."""
        panels = rotate(self.operator.engine, self._basis, vectors)
        self._basis, _ = self._lock(panels, self._filter.invert(values), n_locked)
        self._projected = np.diag(values[n_locked * WIDTH :])
        self._n_near = len(self._basis) + 1

    def _lock(self, panels: list[Panel], values: Floats, n: int) -> tuple[list[Panel], Floats]:
        self.locked += panels[:n]
        self.locked_values += values[: n * WIDTH].tolist()
        return panels[n:], values[n * WIDTH :]

    def _filter_for(self, eigenvalues: Floats, wanted: int) -> Filter:
        """Ritz values lie below their eigenvalues, so a cut below them loses no wanted pair."""
        last, width = float(eigenvalues[wanted - 1]), self.top - self.low
        return self._design(last - max(0.2 * (self._ceiling - last), _CUT_MARGIN * width))

    def _design(self, cut: float) -> Filter:
        return design(self.floor, cut, self._ceiling)

    def _is_worth_starting_again(
        self, better: Filter, size: int, lower: Floats, enough: float
    ) -> bool:
        """A new filter needs a new basis, which costs more than an end that is in sight.

        `lower` has the Ritz values from the last wanted one down. The error falls as fast as it
        did in the last step, or as fast as the gap below that value promises, once the error is
        small enough to show that the gap is real.
        """
        if better.degree <= 2 * self._filter.degree:
            return False
        if self._filter.degree == 1 or not np.isfinite(self._errors[-2:]).all():
            return True
        is_real = self._errors[-1] < -np.diff(self._filter.invert(lower[:2]))[0]
        gap = is_real * (lower[0] - lower[1]) / (max(lower[1], 1) + 1)
        rate = max(np.arccosh(1 + 2 * gap), np.log(self._errors[-2] / self._errors[-1]))
        cost_ratio = (better.degree + _STEP_PRODUCTS) / (self._filter.degree + _STEP_PRODUCTS)
        fall = np.log(self._errors[-1] / enough)
        return bool(fall > rate * size * cost_ratio)

    def _next_seed(self) -> int:
        self.seed = derive_seed(self.seed)
        return self.seed
