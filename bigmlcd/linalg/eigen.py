"""The largest eigenpairs of an implicit operator, with the vectors held by block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.kernels.lanes import WIDTH
from bigmlcd.linalg.blas import one_blas_thread
from bigmlcd.linalg.chebyshev import Filter
from bigmlcd.linalg.krylov import Iteration, basis_panels
from bigmlcd.linalg.operator import Operator
from bigmlcd.linalg.panels import Panel, combine, count_panels, inner, rotate
from bigmlcd.linalg.precision import DOUBLE, SINGLE, for_rows

TOLERANCE = 1e-6
MAX_PRODUCTS = 20_000

# Singles leave residuals of about 5e-7 ‖A‖, of which smoothing removes nine tenths.
_FINEST_FROM_SINGLES = 5e-8
_SMOOTHING_DEGREE, _SMOOTHED_SHARE, _FARTHEST_TOP = 3, 0.8, 3.0


class Eigenpairs(NamedTuple):
    #: Largest first.
    values: Floats
    #: A block's part has a row for each of its state nodes, and a column for each value.
    vectors: Parts[Array]
    #: ‖Ax − λx‖ of each pair, computed from the vectors.
    residuals: Floats
    converged: bool
    #: Products of the operator with a panel of eight vectors.
    n_products: int


def bytes_per_row(n_pairs: int, n_rows: int) -> int:
    """Return what a task of the solver holds for each state node: most at a restart."""
    return for_rows(n_rows).row_bytes * (basis_panels(n_pairs) + count_panels(n_pairs) + 3)


def largest_eigenpairs(
    operator: Operator,
    n_pairs: int,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    max_products: int = MAX_PRODUCTS,
    resolution: float = 0.0,
) -> Eigenpairs:
    """Find `n_pairs` pairs, or all if there are fewer, each with a residual of `tolerance` × ‖A‖.

    A residual of `resolution` × the spread of their values will do too. After about `max_products`
    products it returns what it has, marked as not converged.
    """
    n_pairs = min(n_pairs, operator.n_rows)
    if tolerance < _FINEST_FROM_SINGLES:
        operator = replace(operator, precision=DOUBLE)
    with one_blas_thread(), progress.stage("eigenpairs"):
        # The basis and the locked vectors must leave room for one more panel.
        if operator.n_rows <= WIDTH * (basis_panels(n_pairs) + 2 * count_panels(n_pairs) + 4):
            basis, norm = _identity(operator), 0.0
            n_vectors, n_products, is_complete = operator.n_rows, 0, True
        else:
            iteration = Iteration(operator, tolerance / 2, seed, max_products, resolution / 2)
            basis, values, is_complete = _search(iteration, n_pairs)
            if operator.precision is SINGLE:
                dtype = np.float64 if tolerance < TOLERANCE else np.float32
                basis = _smoothed(iteration, basis, float(values.min()), dtype)
            n_vectors, norm, n_products = len(values), iteration.norm, iteration.n_products
            del iteration
        values, panels, residuals = _rayleigh_ritz(operator, basis, n_vectors, n_pairs)
        n_products += len(basis)
        del basis
        vectors = operator.engine.map(_join, n_pairs, *panels)
    spread = values[0] - values[n_pairs - 1]
    is_accurate = residuals.max() <= max(tolerance * max(norm, *abs(values)), resolution * spread)
    values, residuals = values[:n_pairs] * operator.unit, residuals * operator.unit
    return Eigenpairs(values, vectors, residuals, bool(is_complete and is_accurate), n_products)


def _search(iteration: Iteration, n_pairs: int) -> tuple[list[Panel], Floats, bool]:
    """Return a basis of the pairs, a value for each vector, and whether no copy can be missing."""
    rest, values = iteration.find(n_pairs)
    first = np.sort(np.r_[iteration.locked_values, values])[::-1]
    slack = 4 * iteration.tolerance * iteration.norm
    # One random panel reaches only as many copies of an eigenvalue as it has columns.
    ends = first[WIDTH - 1 :]
    if not ((first[: len(ends)] - ends <= slack) & (ends > first[-1] + slack)).any():
        return [*iteration.locked, *rest], first, True
    while not iteration.is_spent:
        iteration.find(WIDTH)
        values, newest = np.sort(iteration.locked_values), max(iteration.locked_values[-WIDTH:])
        if newest <= values[-n_pairs] + slack:
            return iteration.locked, values, not iteration.is_spent
    if len(iteration.locked_values) < n_pairs:
        return [*iteration.locked, *rest], first, False
    return iteration.locked, np.array(iteration.locked_values), False


def _smoothed(iteration: Iteration, basis: list[Panel], last: float, dtype: type) -> list[Panel]:
    """Damp the rounding errors in eigenvectors, which lie all over the spectrum below `last`."""
    low = iteration.floor
    damping = Filter(low, low + _SMOOTHED_SHARE * (last - low), _SMOOTHING_DEGREE)
    # A top that stands so far out would swamp the others, and their errors are small beside it.
    if not iteration.top - low < _FARTHEST_TOP * (last - low):
        return basis
    iteration.n_products += damping.degree * len(basis)
    return [iteration.operator.recur(panel, damping.recurrences(), dtype) for panel in basis]


def _rayleigh_ritz(
    operator: Operator, basis: list[Panel], n_vectors: int, n_pairs: int
) -> tuple[Floats, list[Panel], Floats]:
    """Return all Ritz values in a basis, and the vectors and residuals of the largest."""
    engine, images = operator.engine, [operator.apply(panel) for panel in basis]
    projected = np.hstack([inner(engine, basis, image) for image in images])
    gram, used = np.hstack([inner(engine, basis, panel) for panel in basis]), slice(n_vectors)
    # Rounding and smoothing leave a basis not quite orthonormal.
    mending = np.linalg.inv(np.linalg.cholesky(gram[used, used]))
    values, vectors = np.linalg.eigh(mending @ projected[used, used] @ mending.T)
    values, vectors = values[::-1], mending.T @ vectors[:, ::-1]
    weights = np.zeros((len(projected), count_panels(n_pairs) * WIDTH))
    weights[:n_vectors, :n_pairs] = vectors[:, :n_pairs]
    errors = np.vstack([weights, -weights * np.resize(values, weights.shape[1])])
    squares = [
        combine(engine, [*images, *basis], part, against=[])[1].diagonal()
        for part in np.hsplit(errors, count_panels(n_pairs))
    ]
    del images
    return values, rotate(engine, basis, weights), np.sqrt(np.concatenate(squares))[:n_pairs]


def _identity(operator: Operator) -> list[Panel]:
    sizes = Each(np.diff(operator.starts).tolist())
    firsts = range(0, operator.n_rows, WIDTH)
    diagonals = [Each((operator.starts[:-1] - first).tolist()) for first in firsts]
    return [operator.spread(operator.engine.map(np.eye, sizes, WIDTH, k)) for k in diagonals]


def _join(n_columns: int, *panels: Array) -> Array:
    return np.hstack([*panels[:-1], panels[-1][:, : n_columns - WIDTH * (len(panels) - 1)]])
