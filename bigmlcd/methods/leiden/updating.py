"""Bring an earlier result up to date, in a time that follows what is new."""

from functools import partial
from typing import Any

import numpy as np

from bigmlcd.kernels.arrays import Array, Longs
from bigmlcd.methods.leiden import search
from bigmlcd.methods.leiden.rounds import Rounds
from bigmlcd.methods.multilevel.climbing import ROUGH, Effort, Found
from bigmlcd.methods.multilevel.components import components
from bigmlcd.methods.multilevel.spread import Labels

# In tolerances. If single moves gain more, the old edges have changed too.
_MOST_SETTLING = 10


def update(
    level: Rounds, initial: Labels, earlier: Labels, seed: int, effort: Effort
) -> Found[Labels]:
    """Search with each earlier community as one node, and then let all state nodes settle.

    `earlier` is negative for new state nodes. An unconverged result needs a whole search.
    """
    coarse, first, project = level.contract(level.derive(_old_together, earlier), initial)
    found = search.reiterate(coarse, Found(coarse.quality(first), first), 1, seed, effort)
    labels = project(found.labels)
    before, settle = level.quality(labels), partial(_settle, seed=seed)
    labels = components(level.spread, level.gathered(settle, labels) or settle(level, labels))
    quality = level.quality(labels)
    is_settled = quality - before <= _MOST_SETTLING * effort.tolerance
    return Found(quality, labels, found.converged and is_settled)


def _old_together(ids: Longs, earlier: Longs) -> Array:
    return np.where(earlier < 0, 2 * ids + 1, 2 * earlier)


def _settle(level: Any, labels: Any, seed: int) -> Any:
    return level.move(labels, seed, False, ROUGH)
