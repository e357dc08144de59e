"""Leave a local optimum of modularity: break a part of it up, climb again, and keep what gains."""

import numpy as np

from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.methods.leiden import limits
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.multilevel.climbing import Candidate, climb, count_clusters
from bigmlcd.methods.multilevel.labels import renumber
from bigmlcd.methods.multilevel.trials import by_quality


def shake(level: ModularityLevel, best: Candidate, seed: int) -> Candidate:
    """Free random nodes and random communities by turns, until that has stopped gaining."""
    n_idle = 0
    for number in range(limits.MOST_SHAKES):
        own_seed = derive_seed(seed, "shake", number)
        groups = best.labels if number % 2 else level.nodes()
        labels = climb(level, _freed(level, best.labels, groups, own_seed), own_seed, True, True)
        labels = climb(level, labels, derive_seed(own_seed), True)
        found = Candidate(level.quality(labels), labels, best.converged)
        has_gained = found.quality > best.quality + limits.SMALL_PASS_GAIN * level.total
        best, n_idle = max(best, found, key=by_quality), 0 if has_gained else n_idle + 1
        if n_idle == limits.IDLE_SHAKES:
            break
    return best


def _freed(level: ModularityLevel, labels: Ints, groups: Ints, seed: int) -> Ints:
    """Give each node of some random `groups` a label of its own."""
    is_free = uniforms(seed, groups.astype(np.int64)) < limits.SHAKEN_SHARE
    alone = level.nodes() + np.int32(count_clusters(labels))
    return level.pinned(renumber(np.where(is_free, alone, labels))[0])
