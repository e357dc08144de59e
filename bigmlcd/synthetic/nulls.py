"""Null distributions: the labels that a state node draws from when it does not copy one."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Floats, Ints, Longs, join, offsets
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.synthetic.options import Parameters

#: The label of a state node that is in no community.
BACKGROUND = -1


class Nulls(NamedTuple):
    """Layer l draws from `labels[indptr[l]:indptr[l + 1]]`; `cumulative` ends at 1 in each."""

    indptr: Longs
    labels: Ints
    cumulative: Floats


def sample_nulls(p: Parameters, times: Longs, eras: Longs) -> Nulls:
    """Sample each layer's support, then its probabilities (Bazzi et al., appendix A).

    Communities are born and die from one of the `times` to the next. No label is in two `eras`.
    """
    rng = np.random.default_rng(derive_seed(p.seed, "nulls"))
    supports: list[Longs] = [np.empty(0, np.int64)] * len(times)
    alive, n_used, previous = np.empty(0, np.int64), 0, None
    for layer in np.argsort(times, kind="stable").tolist():
        if previous is None or eras[layer] != eras[previous]:
            alive, n_born = alive[:0], p.communities
        elif times[layer] != times[previous]:
            alive = alive[rng.random(len(alive)) >= p.death_rate]
            n_born = max(int(rng.poisson(p.birth_rate)), int(not len(alive)))
        else:
            n_born = 0
        alive = np.concatenate([alive, n_used + np.arange(n_born)])
        n_used, previous = n_used + n_born, layer
        present = rng.random(len(alive)) < p.community_presence
        supports[layer] = alive[present] if present.any() else rng.choice(alive, 1)
    if n_used >= 2**31 - 1:
        raise InputError(f"These options make {n_used:,} communities. Lower --communities.")
    sums = [np.cumsum(_shares(p, len(support), rng)) for support in supports]
    return Nulls(
        offsets(np.array([len(support) for support in supports])),
        join((support.astype(np.int32) for support in supports), np.int32),
        join((cumulative / cumulative[-1] for cumulative in sums), np.float64),
    )


def _shares(p: Parameters, n_labels: int, rng: np.random.Generator) -> Floats:
    if p.shares:
        return np.array(p.shares)
    if p.concentration == math.inf:
        return np.ones(n_labels)
    return rng.dirichlet(np.full(n_labels, p.concentration))
