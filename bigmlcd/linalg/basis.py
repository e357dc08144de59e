"""Extend an orthonormal basis by a panel, whatever its rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.tasks import Each
from bigmlcd.errors import BigmlcdError
from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.lanes import WIDTH
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.linalg.operator import Operator
from bigmlcd.linalg.panels import Panel, combine, inner, random_rows

_MOST_ROUNDS = 12


class Extension(NamedTuple):
    """The given panel is basis × `along` + `panel` × `across`."""

    panel: Panel
    along: Floats
    across: Floats


def random_panel(operator: Operator, seed: int) -> Panel:
    firsts, sizes = Each(operator.starts[:-1].tolist()), Each(np.diff(operator.starts).tolist())
    dtype = operator.precision.dtype
    return operator.spread(operator.engine.map(random_rows, firsts, sizes, seed, dtype))


def extend(
    operator: Operator, basis: Sequence[Panel], panel: Panel, n_near: int, seed: int
) -> Extension:
    """Orthonormalise by block Gram–Schmidt, repeated until a round loses no accuracy.

    Most of the panel lies along the last `n_near` panels of the basis, so they go first. Directions
    that vanish, as when the basis spans an invariant subspace, are replaced by random ones.
    """
    engine, precision, identity = operator.engine, operator.precision, np.eye(WIDTH)
    near = basis[len(basis) - n_near :]
    along, across = np.zeros((len(basis) * WIDTH, WIDTH)), identity
    if near:
        along[-n_near * WIDTH :] = inner(engine, near, panel)
    weights = np.vstack([-along[len(along) - n_near * WIDTH :], identity])
    panel, gram = combine(engine, [*near, panel], weights, basis)
    length = np.sqrt(np.square(along).sum() + np.trace(gram[-WIDTH:]))

    for turn in range(_MOST_ROUNDS):
        overlap, largest = gram[:-WIDTH], gram[-WIDTH:].diagonal().max()
        squares, axes = np.linalg.eigh(gram[-WIDTH:] - overlap.T @ overlap)
        norms = np.sqrt(np.maximum(squares, precision.rounding * largest))
        along, across = along + overlap @ across, norms[:, None] * axes.T @ across
        is_weak = squares <= precision.well_conditioned * largest
        is_lost = is_weak & (np.linalg.norm(across, axis=1) <= precision.breakdown * length)
        scaling = np.divide(axes, norms, np.zeros_like(axes), where=~is_lost)
        terms, weights = [*basis, panel], np.vstack([-overlap @ scaling, scaling])
        if not is_weak.any():
            # Most panels are orthogonal to this one already, and need not be read again.
            squares = np.square(weights).reshape(len(terms), -1).sum(axis=1)
            needed = np.r_[np.flatnonzero(squares[:-1] > precision.orthogonal**2), len(basis)]
            terms = [terms[i] for i in needed]
            weights = weights.reshape(-1, WIDTH, WIDTH)[needed].reshape(-1, WIDTH)
            return Extension(combine(engine, terms, weights)[0], along, across)
        if is_lost.any():
            across[is_lost] = 0
            terms.append(random_panel(operator, derive_seed(seed, turn)))
            weights = np.vstack([weights, np.diag(is_lost / np.sqrt(operator.n_rows / 12))])
        panel, gram = combine(engine, terms, weights, basis)
    raise BigmlcdError("The eigensolver could not keep its basis orthogonal.")
