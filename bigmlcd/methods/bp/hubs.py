"""The update of a state node whose edges are too many or too heavy for a float32 product."""

import math

import numpy as np

from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.lanes import Singles

#: A product starts here, and moves into logarithms before it can fall below 1.
HEADROOM = 1e18
LEAST_BELIEF = 1e-25


@lean
def take_logs(belief: Singles, logs: Floats, add: bool) -> None:
    for t in range(len(belief)):
        logs[t] = math.log(belief[t] / HEADROOM) + (logs[t] if add else 0.0)


@lean
def weigh_hub(
    belief: Singles,
    logs: Floats,
    exponent: Singles,
    before: Singles,
    multiplicity: Singles,
    recoil: float,
) -> float:
    """Set `belief` to HEADROOM × exp(logs + exponent − shift), and return the shift.

    A hub that changes state moves the field enough to push itself back, by `recoil`, and would
    swing for ever. So it takes the marginal that agrees with the field after its own move.
    """
    shift = -math.inf
    for t in range(len(logs)):
        logs[t] += exponent[t] + (recoil * np.float64(before[t]) if recoil > 1 else 0.0)
        shift = max(shift, logs[t])
    if recoil <= 1:
        for t in range(len(logs)):
            belief[t] = HEADROOM * math.exp(logs[t] - shift)
        return shift
    # Solve log ψ_t + recoil ψ_t = logs_t − shift with Σ ψ = 1. Newton's steps rise to the root.
    shift, log_recoil = shift - recoil, math.log(recoil)
    for _ in range(50):
        mass = slope = 0.0
        for t in range(len(logs)):
            scaled = _wright_omega(logs[t] - shift + log_recoil)
            belief[t] = HEADROOM * max(scaled / recoil, LEAST_BELIEF)
            mass += multiplicity[t] * scaled / recoil
            slope += multiplicity[t] * scaled / recoil / (1 + scaled)
        if mass < 1 + 1e-6:
            break
        shift += (mass - 1) / slope
    return shift


@inline
def _wright_omega(z: float) -> float:
    """Solve y + log y = z."""
    if z < -20:
        return math.exp(z)
    y = z - math.log(z) if z > 1 else math.log1p(math.exp(z))
    for _ in range(3):
        y *= (1 + z - math.log(y)) / (1 + y)
    return y
