"""One run: sweep until it converges or is hopeless, merge states on the way, and align layers."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block
from bigmlcd.engine.inline import InlineEngine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Flags, Longs
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.alignment import aligned
from bigmlcd.methods.bp.full_beliefs import FullBeliefs, Survey
from bigmlcd.methods.bp.graph import Graph
from bigmlcd.methods.bp.marginals import Marginals
from bigmlcd.methods.bp.sparse_beliefs import SparseBeliefs
from bigmlcd.methods.bp.sweeps import Beliefs
from bigmlcd.methods.bp.wiring import GraphTotals, Wired
from bigmlcd.metrics.model import Model


class Setup(NamedTuple):
    q: int
    beta: float
    sparse: bool
    #: Whether the run only has to start another, and so may end early.
    rough: bool = False
    #: Whether its free energy is wanted, which takes a further sweep.
    measured: bool = True


class BeliefRun(NamedTuple):
    converged: bool
    n_sweeps: int
    free_energy: float
    contrast: float
    #: How many states each column of the marginals stands for. Empty if they are sparse.
    multiplicity: tuple[int, ...] = ()


class _Patience:
    """Tells when a run has stopped getting anywhere."""

    def __init__(self) -> None:
        self._least_change, self._most_contrast, self._last_progress = math.inf, 0.0, 0

    def is_over(self, beliefs: Beliefs, contrast: float) -> bool:
        # While structure grows, the change may have to rise before it falls.
        is_growing = contrast > tuning.GROWING_CONTRAST * self._most_contrast
        if is_growing or beliefs.change < tuning.FALLING_CHANGE * self._least_change:
            self._least_change, self._last_progress = beliefs.change, beliefs.n_sweeps
        if is_growing:
            self._most_contrast = contrast
        last = min(self._last_progress + tuning.MOST_IDLE_SWEEPS, tuning.MOST_SWEEPS)
        return beliefs.converged or beliefs.n_sweeps >= last


def propagate_all(
    wired: Wired, setup: Setup, starts: list[Parts[Marginals]]
) -> list[tuple[BeliefRun, Parts[Marginals]]]:
    """Run from each start: side by side if the network is one block, and otherwise in turn."""
    engine, blocks, graphs, model, census = wired
    if len(graphs) > 1 or len(starts) == 1:
        return [propagate(wired, setup, start) for start in starts]
    copies = [engine.pick(parts, [0] * len(starts)) for parts in (blocks, graphs)]
    each = engine.chain(starts)
    marginals, _, runs = engine.step(_propagate_whole, *copies, model, census, setup, each)
    return [(run, engine.pick(marginals, [i])) for i, run in enumerate(runs)]


def propagate(
    wired: Wired, setup: Setup, start: Parts[Marginals]
) -> tuple[BeliefRun, Parts[Marginals]]:
    """Iterate equation 2.4. Return how the run ended, and its marginals."""
    return (_propagate_sparse if setup.sparse else _propagate_full)(wired, setup, start)


def _tolerance(setup: Setup, contrast: float) -> float:
    """Faint marginals change little even while they grow, so only clear ones may end early."""
    if setup.rough and contrast > tuning.CLEAR_CONTRAST:
        return tuning.ROUGH_TOLERANCE
    return tuning.SPARSE_TOLERANCE if setup.sparse else tuning.TOLERANCE


def _propagate_sparse(
    wired: Wired, setup: Setup, start: Parts[Marginals]
) -> tuple[BeliefRun, Parts[Marginals]]:
    beliefs = SparseBeliefs(wired, setup.q, setup.beta, _tolerance(setup, 0), start)
    patience = _Patience()
    while not patience.is_over(beliefs, beliefs.contrast):
        with progress.stage(f"sweep {beliefs.n_sweeps + 1}"):
            beliefs.advance()
        beliefs.tolerance = _tolerance(setup, beliefs.contrast)
    converged, energy = beliefs.converged, math.nan
    if setup.measured:
        beliefs.advance(measure=True)
        energy = beliefs.free_energy()
    return BeliefRun(converged, beliefs.n_sweeps, energy, beliefs.contrast), beliefs.marginals()


def _propagate_full(
    wired: Wired, setup: Setup, start: Parts[Marginals]
) -> tuple[BeliefRun, Parts[Marginals]]:
    multiplicity, n_sweeps = np.ones(setup.q, np.int64), 0
    for attempt in range(tuning.MOST_ALIGNMENTS):
        beliefs = FullBeliefs(wired, multiplicity, setup.beta, _tolerance(setup, 0), start)
        distances, contrast = _settle(beliefs, setup)
        groups = _groups(distances < tuning.FINAL_MERGING_DISTANCE)
        converged = beliefs.converged or not groups.any()
        if setup.measured or groups.max() < len(groups) - 1:
            beliefs.advance(1, groups, setup.measured)
        energy = beliefs.free_energy() if setup.measured else math.nan
        multiplicity, n_sweeps = beliefs.multiplicity, n_sweeps + beliefs.n_sweeps
        merged = tuple(multiplicity.tolist())
        run = BeliefRun(converged, n_sweeps, energy, contrast, merged)
        marginals = beliefs.marginals()
        del beliefs
        # Noise always gains a little from alignment, so a restless run gets one more chance.
        is_hopeful = converged or (attempt == 0 and contrast > tuning.CLEAR_CONTRAST)
        if not groups.any() or not is_hopeful or n_sweeps >= tuning.MOST_SWEEPS:
            break
        if (better := aligned(wired, marginals, len(multiplicity))) is None:
            break
        start = better
    return run, marginals


def _settle(beliefs: FullBeliefs, setup: Setup) -> Survey:
    """Sweep for as long as there is hope, and merge the states that come to coincide."""
    merge, earlier, patience = None, None, _Patience()
    while True:
        with progress.stage(f"sweep {beliefs.n_sweeps + 1}"):
            # An early look at the contrast lets a rough run from a clear start end early.
            is_first = setup.rough and not beliefs.n_sweeps
            beliefs.advance(1 if is_first else tuning.SWEEPS_BETWEEN_SURVEYS, merge)
            distances, contrast = survey = beliefs.survey()
        beliefs.tolerance = _tolerance(setup, contrast)
        if patience.is_over(beliefs, contrast):
            return survey
        closing = distances <= (0 if earlier is None else earlier)
        groups = _groups(closing & (distances < tuning.MERGING_DISTANCE))
        if not groups.any():
            return survey
        merge, earlier = (groups, None) if groups.max() < len(groups) - 1 else (None, distances)


def _groups(is_close: Flags) -> Longs:
    """Put each column with the first one that it is close to."""
    leaders = is_close.argmax(axis=1)
    for column in range(len(leaders)):
        leaders[column] = leaders[leaders[column]]
    return np.unique(leaders, return_inverse=True)[1]


def _propagate_whole(
    block: Block, graph: Graph, model: Model, census: GraphTotals, setup: Setup, start: Marginals
) -> Out:
    engine = InlineEngine()
    wired = Wired(engine, Parts([block]), Parts([graph]), model, census)
    run, marginals = propagate(wired, setup, Parts([start]))
    return Out(next(engine.fetch(marginals)), report=run)
