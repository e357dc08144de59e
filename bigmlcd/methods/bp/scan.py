"""Try rising numbers of states, each at its β*, and keep the best run."""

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


class Scan(NamedTuple):
    best: Attempt
    marginals: Parts[Singles]
    labels: Parts[Ints]
    attempts: list[Attempt]


def ladder(most: int) -> list[int]:
    """Return 2, 3, 4, 5, 6, 8, 10, 12, 16, ... `most`. Merging finds the numbers in between."""
    rungs = {factor << power for factor in (1, 3, 5) for power in range(most.bit_length())}
    return [*sorted(q for q in rungs if 2 <= q < most), most]


def scan(wired: Wired, blocks: Blocks, parameters: BpParameters) -> Scan:
    engine, most = wired.engine, parameters.most_states
    starts = Starts(engine, blocks, wired.model, most, parameters.seed)
    jobs = [(kind, t) for t in range(parameters.trials) for kind in ("spectral", "random")]
    rungs = [most] if parameters.communities else ladder(min(most, max(blocks.n_states, 2)))
    found: Scan | None = None
    attempts: list[Attempt] = []
    for q in rungs:
        beta = float(parameters.beta or wired.census.critical_beta(q))
        for pair in range(0, len(jobs), 2):
            with progress.stage(f"q = {q}"):
                firsts = [starts.make(kind, q, trial) for kind, trial in jobs[pair : pair + 2]]
                ends = propagate_all(wired, q, beta, firsts)
            for (kind, _), (run, marginals) in zip(jobs, ends, strict=False):
                labels, _, used = engine.step(most_likely, marginals)
                phase = RETRIEVAL if len(set().union(*used)) > 1 else TRIVIAL
                score = modularity(engine, blocks, wired.model, labels)
                attempt = Attempt(
                    q, beta, kind, phase if run.converged else NO_CONVERGENCE, score, run
                )
                attempts.append(attempt)
                if found is None or attempt.beats(found.best):
                    found = Scan(attempt, marginals, labels, attempts)
        assert found is not None
        if rungs.index(q) - rungs.index(found.best.q) >= _RUNGS_WITHOUT_GAIN:
            break
    assert found is not None
    return found


def most_likely(marginals: Singles) -> Out:
    """A task that keeps each state node's likeliest state, and reports the states in use."""
    labels = marginals.argmax(axis=1).astype(np.int32)
    return Out(labels, report=np.flatnonzero(np.bincount(labels)).tolist())
