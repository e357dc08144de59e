"""One run: sweep until it converges or is hopeless, merge states on the way, and align layers."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block
from bigmlcd.engine.inline import InlineEngine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Flags, Longs
from bigmlcd.methods.bp.alignment import aligned
from bigmlcd.methods.bp.kernels import Graph
from bigmlcd.methods.bp.lanes import Singles
from bigmlcd.methods.bp.sweeps import Beliefs, Survey
from bigmlcd.methods.bp.wiring import Census, Wired
from bigmlcd.metrics.model import Model

MAX_SWEEPS = 500
#: Marginals with less contrast say little.
FAINT = 0.25

_SWEEPS_BETWEEN_CHECKS = 4
# A run is hopeless after this many sweeps in which it neither settles nor gains contrast.
_PATIENCE = 24
_ALIGNMENTS = 5
# Distances at which columns coincide: on the way, if they are still closing in, and at the end.
_CLOSE_EARLY, _CLOSE = 1e-5, 1e-3


class Run(NamedTuple):
    converged: bool
    n_sweeps: int
    free_energy: float
    #: The states that are left once those that coincide are merged.
    n_distinct: int
    contrast: float


def propagate_all(
    wired: Wired, q: int, beta: float, starts: list[Parts[Singles]]
) -> list[tuple[Run, Parts[Singles]]]:
    """Run from each start: side by side if the network is one block, and otherwise in turn."""
    engine, blocks, graphs, model, census = wired
    if len(graphs) > 1 or len(starts) == 1:
        return [propagate(wired, q, beta, start) for start in starts]
    copies = [engine.pick(parts, [0] * len(starts)) for parts in (blocks, graphs)]
    each = engine.chain(starts)
    marginals, _, runs = engine.step(_propagate_whole, *copies, model, census, q, beta, each)
    return [(run, engine.pick(marginals, [i])) for i, run in enumerate(runs)]


def propagate(
    wired: Wired, q: int, beta: float, start: Parts[Singles]
) -> tuple[Run, Parts[Singles]]:
    """Return how the run ended, and its marginals."""
    multiplicity, n_sweeps = np.ones(q, np.int64), 0
    for attempt in range(_ALIGNMENTS):
        beliefs = Beliefs(wired, beta, multiplicity, start)
        survey = _settle(beliefs)
        groups = _groups(survey.distances < _CLOSE)
        converged = beliefs.converged or not groups.any()
        beliefs.advance(1, groups, measure=True)
        multiplicity, n_sweeps = beliefs.multiplicity, n_sweeps + beliefs.n_sweeps
        run = Run(converged, n_sweeps, beliefs.free_energy(), len(multiplicity), survey.contrast)
        marginals = beliefs.marginals()
        del beliefs
        # Noise always gains a little from alignment, so a restless run gets one more chance.
        is_hopeful = converged or (attempt == 0 and survey.contrast > FAINT)
        if not groups.any() or not is_hopeful or n_sweeps >= MAX_SWEEPS:
            break
        if (better := aligned(wired, marginals, len(multiplicity))) is None:
            break
        start = better
    return run, marginals


def _settle(beliefs: Beliefs) -> Survey:
    """Sweep for as long as there is hope."""
    merge, earlier = None, None
    least_change, most_contrast, last_progress = math.inf, 0.0, 0
    while True:
        with progress.stage(f"sweep {beliefs.n_sweeps + 1}"):
            beliefs.advance(_SWEEPS_BETWEEN_CHECKS, merge)
            distances, contrast = survey = beliefs.survey()
        if beliefs.change < 0.8 * least_change:
            least_change, last_progress = beliefs.change, beliefs.n_sweeps
        if contrast > 1.05 * most_contrast:
            # Structure is growing, and the change may have to rise before it falls.
            most_contrast, least_change, last_progress = contrast, beliefs.change, beliefs.n_sweeps
        if beliefs.converged or beliefs.n_sweeps >= min(last_progress + _PATIENCE, MAX_SWEEPS):
            return survey
        closing = distances <= (0 if earlier is None else earlier)
        groups = _groups(closing & (distances < _CLOSE_EARLY))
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
    block: Block, graph: Graph, model: Model, census: Census, q: int, beta: float, start: Singles
) -> Out:
    engine = InlineEngine()
    wired = Wired(engine, Parts([block]), Parts([graph]), model, census)
    run, marginals = propagate(wired, q, beta, Parts([start]))
    return Out(next(engine.fetch(marginals)), report=run)
