"""Try rising numbers of states, each at its β*, and keep the best run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Ints
from bigmlcd.methods.bp.lanes import Singles
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.runs import FAINT, Run, propagate_all
from bigmlcd.methods.bp.starts import Starts
from bigmlcd.methods.bp.wiring import Wired
from bigmlcd.metrics.modularity import modularity

TRIVIAL, NO_CONVERGENCE, RETRIEVAL = "trivial", "no convergence", "retrieval"

_COLDER = 1.5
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
            "contrast": self.run.contrast,
            "modularity": self.modularity,
            "free_energy": self.run.free_energy,
        }


class Found(NamedTuple):
    attempt: Attempt
    marginals: Parts[Singles]
    labels: Parts[Ints]


def ladder(most: int) -> list[int]:
    """Return 2, 3, 4, 5, 6, 8, 10, 12, 16, ... `most`. Merging finds the numbers in between."""
    rungs = {factor << power for factor in (1, 3, 5) for power in range(most.bit_length())}
    return [*sorted(q for q in rungs if 2 <= q < most), most]


def scan(
    wired: Wired, blocks: Blocks, parameters: BpParameters
) -> tuple[list[Found], list[Attempt]]:
    """Return the candidates, and how all runs ended.

    The first candidate is the best run of the best phase. If that is retrieval, and a run that did
    not converge has a higher modularity, it is the second.
    """
    most = parameters.most_states
    starts = Starts(wired.engine, blocks, wired.model, most, parameters.seed)
    rungs = [most] if parameters.communities else ladder(min(most, max(blocks.n_states, 2)))
    best: dict[str, Found] = {}
    attempts = []
    for rung, q in enumerate(rungs):
        for found in _climb(wired, blocks, starts, q, parameters):
            new = found.attempt
            attempts.append(new)
            old = best.setdefault(new.phase, found).attempt
            if new.modularity > old.modularity + _LEAST_GAIN * (new.q > old.q):
                best[new.phase] = found
        candidates = [best[phase] for phase in (RETRIEVAL, NO_CONVERGENCE) if phase in best]
        if len(candidates) == 2:
            settled, restless = (found.attempt.modularity for found in candidates)
            candidates = candidates[: 1 + (restless > settled + _LEAST_GAIN)]
        candidates = candidates or [best[TRIVIAL]]
        if rung - rungs.index(max(x.attempt.q for x in candidates)) >= _RUNGS_WITHOUT_GAIN:
            break
    return candidates, attempts


def _climb(
    wired: Wired, blocks: Blocks, starts: Starts, q: int, parameters: BpParameters
) -> Iterator[Found]:
    """Run q states at β*, and colder if that leaves the marginals faint."""
    model, census = wired.model, wired.census
    is_ordered = len(model.matrix.indices) > 0
    kinds = ["spectral", "random", *["summed"] * is_ordered]
    beta, contrast = float(parameters.beta or census.critical_beta(q)), 0.0
    for trial in range(parameters.trials):
        for found in _attempt(wired, blocks, starts, kinds, q, beta, trial):
            contrast = max(contrast, found.attempt.run.contrast)
            yield found
    # β* takes the network for a random tree. Heavy coupling and giant hubs make it too hot.
    without_hubs = census.critical_beta(q, without_hubs=True)
    if not parameters.beta and (contrast < FAINT or without_hubs > _COLDER * beta):
        is_coupled = len(model.gamma) > 1 and (is_ordered or model.categorical > 0)
        kinds = ["spectral", "summed" if is_coupled else "random"]
        colder = without_hubs if without_hubs > _COLDER * beta else _COLDER * beta
        for trial in range(parameters.trials):
            yield from _attempt(wired, blocks, starts, kinds, q, colder, trial)


def _attempt(
    wired: Wired, blocks: Blocks, starts: Starts, kinds: list[str], q: int, beta: float, trial: int
) -> Iterator[Found]:
    with progress.stage(f"q = {q}"):
        ends = propagate_all(wired, q, beta, [starts.make(kind, q, trial) for kind in kinds])
    for kind, (run, marginals) in zip(kinds, ends, strict=True):
        labels, _, used = wired.engine.step(most_likely, marginals)
        settled = RETRIEVAL if len(set().union(*used)) > 1 else TRIVIAL
        phase = settled if run.converged else NO_CONVERGENCE
        score = modularity(wired.engine, blocks, wired.model, labels)
        yield Found(Attempt(q, beta, kind, phase, score, run), marginals, labels)


def most_likely(marginals: Singles) -> Out:
    """A task that keeps each state node's likeliest state, and reports the states in use."""
    labels = marginals.argmax(axis=1).astype(np.int32)
    return Out(labels, report=np.flatnonzero(np.bincount(labels)).tolist())
