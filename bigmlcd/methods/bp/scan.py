"""Try rising numbers of states, each at its β*, and keep the best run."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine import progress
from bigmlcd.engine.arrays import Ints
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.methods.bp.kernels import Singles
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.runs import Run, propagate_all
from bigmlcd.methods.bp.starts import Starts
from bigmlcd.methods.bp.wiring import Wired
from bigmlcd.metrics.modularity import modularity
from bigmlcd.store.blocks import Blocks

TRIVIAL, NO_CONVERGENCE, RETRIEVAL = _PHASES = "trivial", "no convergence", "retrieval"

_STARTS = "spectral", "random"
# More states always fit a little more noise, so they must gain this much modularity.
_LEAST_GAIN = 1e-3
_RUNGS_WITHOUT_GAIN = 3


class Attempt(NamedTuple):
    q: int
    beta: float
    start: str
    phase: str
    modularity: float
    run: Run

    def summary(self) -> dict[str, Any]:
        return {
            "q": self.q,
            "beta": self.beta,
            "start": self.start,
            "phase": self.phase,
            "n_sweeps": self.run.n_sweeps,
            "n_distinct": self.run.n_distinct,
            "modularity": self.modularity,
            "free_energy": self.run.free_energy,
        }

    def beats(self, other: "Attempt") -> bool:
        if self.phase != other.phase:
            return _PHASES.index(self.phase) > _PHASES.index(other.phase)
        return self.modularity > other.modularity + _LEAST_GAIN * (self.q > other.q)


class Found(NamedTuple):
    attempt: Attempt
    marginals: Parts[Singles]
    labels: Parts[Ints]


def ladder(most: int) -> list[int]:
    """Return 2, 3, 4, 5, 6, 8, 10, 12, 16, ... `most`. Merging finds the numbers in between."""
    rungs = {factor << power for factor in (1, 3, 5) for power in range(most.bit_length())}
    return [*sorted(q for q in rungs if 2 <= q < most), most]


def scan(wired: Wired, blocks: Blocks, parameters: BpParameters) -> tuple[Found, list[Attempt]]:
    """Return the best run, and how all of them ended."""
    most = parameters.most_states
    starts = Starts(wired.engine, blocks, wired.model, most, parameters.seed)
    rungs = [most] if parameters.communities else ladder(min(most, max(blocks.n_states, 2)))
    best: Found | None = None
    attempts = []
    for rung, q in enumerate(rungs):
        for beta, trial in product(_betas(wired, q, parameters), range(parameters.trials)):
            for found in _attempt(wired, blocks, starts, q, beta, trial):
                attempts.append(found.attempt)
                if best is None or found.attempt.beats(best.attempt):
                    best = found
        if best and rung - rungs.index(best.attempt.q) >= _RUNGS_WITHOUT_GAIN:
            break
    assert best is not None
    return best, attempts


def _betas(wired: Wired, q: int, parameters: BpParameters) -> list[float]:
    if parameters.beta:
        return [float(parameters.beta)]
    # One giant hub pulls β* so low that the rest of the network could never order.
    critical, colder = (wired.census.critical_beta(q, capped) for capped in (False, True))
    return [critical, colder] if colder > 1.2 * critical else [critical]


def _attempt(
    wired: Wired, blocks: Blocks, starts: Starts, q: int, beta: float, trial: int
) -> Iterator[Found]:
    with progress.stage(f"q = {q}"):
        ends = propagate_all(wired, q, beta, [starts.make(kind, q, trial) for kind in _STARTS])
    for kind, (run, marginals) in zip(_STARTS, ends, strict=True):
        labels, _, used = wired.engine.step(most_likely, marginals)
        settled = RETRIEVAL if len(set().union(*used)) > 1 else TRIVIAL
        phase = settled if run.converged else NO_CONVERGENCE
        score = modularity(wired.engine, blocks, wired.model, labels)
        yield Found(Attempt(q, beta, kind, phase, score, run), marginals, labels)


def most_likely(marginals: Singles) -> Out:
    """A task that keeps each state node's likeliest state, and reports the states in use."""
    labels = marginals.argmax(axis=1).astype(np.int32)
    return Out(labels, report=np.flatnonzero(np.bincount(labels)).tolist())
