"""Which layers copy from which, in each model of the copying process."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Longs, number_keys, offsets
from bigmlcd.synthetic.copying import Dependency
from bigmlcd.synthetic.options import Parameters


class Structure(NamedTuple):
    """Layers of one time are sampled together. Each era has communities of its own."""

    dependency: Dependency
    times: Longs
    eras: Longs


def make_dependency(
    rows: Array, firsts: Array, counts: Array, probabilities: Array, n_layers: int | None
) -> Dependency:
    """Gather entries into rows: of layers, or of state nodes when `n_layers` is None."""
    order = np.lexsort((firsts, rows))
    order = order[(probabilities[order] > 0) & (counts[order] > 0)]
    states, rows = number_keys(rows[order]) if n_layers is None else (rows[:0], rows[order])
    indptr = offsets(np.bincount(rows, minlength=n_layers or 0))
    sums = np.concatenate([[0], np.cumsum(probabilities[order], dtype=np.longdouble)])
    cumulative = (sums[1:] - sums[indptr[rows]]).astype(np.float64)
    return Dependency(states, indptr, firsts[order], counts[order], cumulative)


def named_structure(p: Parameters) -> Structure:
    """Figures 2 and 3 of Bazzi et al.: copy from the time before, or from a layer of the group."""
    layers = np.arange(p.n_layers)
    is_temporal = p.model in ("temporal", "dsbm", "msbm")
    width = 1 if is_temporal else p.n_layers // (p.n_times * p.layer_groups)
    groups, places = np.divmod(layers, width)
    share = 1.0 if is_temporal else p.temporal_share * (p.model == "temporal-multiplex")
    from_before = np.where(groups > 0, share * p.copy_probability, 0.0)
    from_before[list(p.change_points)] = p.change_probability
    from_each = (1 - share) * p.copy_probability / max(width - 1, 1)
    later = width - 1 - places
    dependency = make_dependency(
        np.tile(layers, 3),
        np.concatenate([layers - width, layers - places, layers + 1]),
        np.concatenate([np.ones_like(layers), places, later]),
        np.concatenate([from_before, from_each * places, from_each * later]),
        p.n_layers,
    )
    eras = groups if p.layer_groups > 1 else np.isin(layers, p.change_points).astype(int).cumsum()
    return Structure(dependency, groups, eras)
