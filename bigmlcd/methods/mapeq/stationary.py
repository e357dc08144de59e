"""The stationary distribution of a walk with teleportation: power iteration, with momentum."""

import math
from collections.abc import Callable

import numpy as np

from bigmlcd.kernels.arrays import Floats

# The iteration ends when less flow than this moves. Without momentum that takes 160 steps at most.
_TOLERANCE = 1e-11
_MOST_STEPS = 300


def fixed_point(step: Callable[[Floats], Floats], mass: Floats, damping: float) -> Floats:
    """Return the mass that `step` leaves as it is. A step shrinks any error by `damping` at least.

    A slow walk gets the momentum that is best for real eigenvalues. One that runs in cycles has
    others, and loses it again.
    """
    momentum = 2 / (1 + math.sqrt(1 - damping**2)) - 1
    before, last_change, bound, has_failed = None, math.inf, math.inf, False
    for _ in range(_MOST_STEPS):
        new = step(mass)
        change = float(np.abs(new - mass).sum())
        if change < _TOLERANCE:
            break
        bound *= damping  # What plain steps would have reached by now, at worst.
        if before is None:
            is_slow = change > math.sqrt(momentum) * last_change
            if is_slow and not has_failed:
                before, bound = mass, 2 * change
        elif change > bound:
            before, has_failed = None, True
        else:
            before -= new
            before *= momentum
            new -= before
            before = mass
            np.maximum(new, 0, out=new)
        mass, last_change = new, change
    return mass
