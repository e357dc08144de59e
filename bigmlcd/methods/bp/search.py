"""Choose q, β and the starts of the runs on one network, and keep the best run of each phase."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Ints, join
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.marginals import Marginals, most_likely, unmerged
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.planning import Limits
from bigmlcd.methods.bp.runs import BeliefRun, Setup, propagate, propagate_all
from bigmlcd.methods.bp.sizing import Clustering, anchored, cluster
from bigmlcd.methods.bp.starts import BeliefStarts
from bigmlcd.methods.bp.wiring import Wired, wire
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import modularity

RETRIEVAL, NO_CONVERGENCE, FAINT, TRIVIAL = "retrieval", "no convergence", "faint", "trivial"
#: The starts that come from the quick clustering, and the share of the nodes that lean to it.
SIZED_STARTS = {"anchors": tuning.ANCHOR_SHARE, "leiden": 1.0}


class Attempt(NamedTuple):
    setup: Setup
    start: str
    phase: str
    #: The states that are left once those that coincide are merged or, if sparse, those in use.
    n_distinct: int
    modularity: float
    run: BeliefRun

    def summary(self) -> dict[str, Any]:
        return {
            "q": self.setup.q,
            "beta": self.setup.beta,
            "start": self.start,
            "messages": "sparse" if self.setup.sparse else "full",
            "all_edges": not self.setup.rough,
            "phase": self.phase,
            "n_sweeps": self.run.n_sweeps,
            "n_distinct": self.n_distinct,
            "contrast": self.run.contrast,
            "modularity": self.modularity,
            "free_energy": self.run.free_energy,
        }


class Found(NamedTuple):
    attempt: Attempt
    marginals: Parts[Marginals]
    labels: Parts[Ints]

    @property
    def has_communities(self) -> bool:
        return self.attempt.phase in (RETRIEVAL, NO_CONVERGENCE)


def ladder(most: int) -> list[int]:
    """Return 2, 3, 4, 5, 6, 8, 10, 12, 16, ... `most`. Merging finds the numbers in between."""
    rungs = {factor << power for factor in (1, 3, 5) for power in range(most.bit_length())}
    return [*sorted(q for q in rungs if 2 <= q < most), most]


class Search:
    """The runs on one network. With `rough`, each ends as soon as it could start another."""

    def __init__(
        self,
        engine: Engine,
        blocks: Blocks,
        model: Model,
        parameters: BpParameters,
        limits: Limits,
        rough: bool = False,
    ):
        self._engine, self._blocks, self._model = engine, blocks, model
        self._parameters, self._limits, self._rough = parameters, limits, rough
        self._starts = BeliefStarts(engine, blocks, model, limits.most_full_states, parameters.seed)
        self._summed: Wired | None = None
        self._best: dict[str, Found] = {}
        self.attempts: list[Attempt] = []
        self.clustering: Clustering | None = None

    @cached_property
    def wired(self) -> Wired:
        return wire(self._engine, self._blocks, self._model)

    def run(self, is_clear: Callable[[Found], bool]) -> None:
        """Try the quick clustering's q and, unless that `is_clear`, rising values as well."""
        given, most = self._parameters.communities, self._limits.most_full_states
        rungs = [given] if given else ladder(min(most, max(self._blocks.n_states, 2)))
        rungs = [q for q in rungs if 2 <= q <= most]
        is_small = self._blocks.network.n_edges < tuning.FEWEST_EDGES_OF_A_LARGE_SEARCH
        if not rungs or (self.can_size and not (given and is_small)):
            self.try_sized()
            best = self.candidates()[0]
            # With more states than any rung has, even a restless run is the best there is.
            may_stop = best.has_communities and best.attempt.setup.sparse
            may_stop |= best.attempt.phase == RETRIEVAL and not is_small
            if not rungs or (may_stop and is_clear(best)):
                return
        highest, n_idle = -np.inf, 0
        for q in rungs:
            attempts = self.try_states(q, self.unsized_starts)
            score = max((a.modularity for a in attempts if a.phase != TRIVIAL), default=0.0)
            is_better = score > highest + tuning.LEAST_GAIN
            highest, n_idle = (score, 0) if is_better else (highest, n_idle + 1)
            if n_idle >= tuning.MOST_IDLE_RUNGS:
                break

    @property
    def can_size(self) -> bool:
        return self._blocks.n_states > tuning.FEWEST_STATES_TO_SIZE

    @property
    def unsized_starts(self) -> list[str]:
        return ["spectral", "random", *["summed"] * (len(self._model.matrix.indices) > 0)]

    def try_sized(self) -> None:
        """Spread beliefs from anchors. If they fall short, let all nodes lean to the clustering."""
        parameters = self._parameters
        found = self.clustering = cluster(self._engine, self._blocks, self._model, parameters.seed)
        q = parameters.communities or min(max(found.n_states, 2), self._limits.most_states)
        beta, enough = parameters.beta, tuning.ENOUGH_OF_CLUSTERING * found.modularity
        if found.is_persistent and _is_coupled(self._model):
            tied = self._model.uncoupled()._replace(shared=True)
            self._summed = wire(self._engine, self._blocks, tied)
            # However heavy the coupling, noise grows no sooner than it does in the summed layers.
            beta = beta or max(x.census.critical_beta(q) for x in (self.wired, self._summed))
        for kind in SIZED_STARTS:
            attempts = self.try_states(q, [kind], beta)
            self._summed = None
            if any(a.phase == RETRIEVAL and a.modularity >= enough for a in attempts):
                return

    def try_states(self, q: int, kinds: Sequence[str], beta: float | None = None) -> list[Attempt]:
        """Run q states at β, by default β* of equation 2.9, and colder if that is too faint."""
        model, census = self._model, self.wired.census
        beta = beta or self._parameters.beta or census.critical_beta(q)
        attempts = self._run_starts(q, beta, kinds)
        # β* takes the network for a random tree. Heavy coupling and giant hubs make it too hot.
        colder = max(census.critical_beta(q, without_hubs=True), tuning.COLDER * beta)
        is_faint = max(a.run.contrast for a in attempts) < tuning.CLEAR_CONTRAST
        if not self._parameters.beta and (is_faint or colder > tuning.COLDER * beta):
            if "random" in kinds and len(model.gamma) > 1 and _is_coupled(model):
                kinds = [*dict.fromkeys("summed" if kind == "random" else kind for kind in kinds)]
            attempts += self._run_starts(q, colder, kinds)
        return attempts

    def go_on(self, earlier: Found, critical_beta: float) -> Found:
        """Continue a run from a network with fewer edges, where β* was `critical_beta`."""
        setup, run = earlier.attempt.setup, earlier.attempt.run
        factor = self.wired.census.critical_beta(setup.q) / critical_beta
        setup = setup._replace(beta=self._parameters.beta or setup.beta * factor, rough=self._rough)
        with progress.stage("all edges"):
            ended = propagate(self.wired, setup, self._restart(run, earlier.marginals))
        return self._record(setup, earlier.attempt.start, *ended)

    def candidates(self) -> list[Found]:
        """Return the best run of the best phase, and any better one that did not converge.

        That one comes first only if it is clearly better.
        """
        phases = (RETRIEVAL, NO_CONVERGENCE, FAINT, TRIVIAL)
        first, *others = (self._best[phase] for phase in phases if phase in self._best)
        rivals = [x for x in others if x.has_communities and self._beats(x.attempt, first.attempt)]
        if rivals and rivals[0].attempt.modularity > first.attempt.modularity + tuning.CLEAR_GAIN:
            return [*rivals, first]
        return [first, *rivals]

    def _run_starts(self, q: int, beta: float, kinds: Sequence[str]) -> list[Attempt]:
        setup, attempts = Setup(q, beta, q > self._limits.most_full_states, self._rough), []
        for trial in range(self._parameters.trials):
            with progress.stage(f"q = {q}"):
                starts = [self._start(kind, setup, trial) for kind in kinds]
                ends = propagate_all(self.wired, setup, starts)
            for kind, (run, marginals) in zip(kinds, ends, strict=True):
                attempts.append(self._record(setup, kind, run, marginals).attempt)
        return attempts

    def _start(self, kind: str, setup: Setup, trial: int) -> Parts[Marginals]:
        if kind not in SIZED_STARTS or self.clustering is None:
            return self._starts.make(kind, setup.q, trial)
        engine, blocks, q = self._engine, self._blocks, setup.q
        communities, sizes = self.clustering.communities, self.clustering.sizes
        seed = derive_seed(self._parameters.seed, kind, trial)
        start = engine.map(anchored, blocks.parts, communities, sizes, q, SIZED_STARTS[kind], seed)
        if (summed := self._summed) is not None:
            beta = summed.census.critical_beta(q, without_hubs=True)
            with progress.stage("summed layers"):
                brief = setup._replace(beta=beta, rough=True, measured=False)
                ended = propagate(summed, brief, start)
            return self._restart(*ended)
        return start

    def _restart(self, run: BeliefRun, marginals: Parts[Marginals]) -> Parts[Marginals]:
        has_merged = max(run.multiplicity, default=1) > 1
        return self._engine.map(unmerged, marginals, run.multiplicity) if has_merged else marginals

    def _record(
        self, setup: Setup, kind: str, run: BeliefRun, marginals: Parts[Marginals]
    ) -> Found:
        labels, _, in_use = self._engine.step(most_likely, marginals)
        n_used = len(np.unique(join(in_use, np.int64)))
        phase = RETRIEVAL if run.converged else NO_CONVERGENCE
        if run.converged and n_used == 1:
            phase = TRIVIAL
        elif run.contrast < tuning.LEAST_CONTRAST:
            phase = FAINT
        score = modularity(self._engine, self._blocks, self._model, labels)
        attempt = Attempt(setup, kind, phase, len(run.multiplicity) or n_used, score, run)
        found = Found(attempt, marginals, labels)
        self.attempts.append(attempt)
        if phase not in self._best or self._beats(attempt, self._best[phase].attempt):
            self._best[phase] = found
        return found

    def _beats(self, new: Attempt, old: Attempt) -> bool:
        """More states, or a run that did not converge, must gain more than noise would give."""
        if self._parameters.choose_by == "free-energy":
            return new.run.free_energy < old.run.free_energy
        is_costlier = new.setup.q > old.setup.q or new.phase != old.phase
        margin = 1 if is_costlier else -1 if new.setup.q < old.setup.q else 0
        return new.modularity > old.modularity + tuning.LEAST_GAIN * margin


def _is_coupled(model: Model) -> bool:
    return bool(model.categorical or model.explicit or len(model.matrix.indices))
