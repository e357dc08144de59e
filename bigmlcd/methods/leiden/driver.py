"""Run the trials: side by side when the network is one block, and in turn when it is many."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.kernels.arrays import Array
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.initial import EarlierResult, initial_labels
from bigmlcd.methods.leiden import problem, search
from bigmlcd.methods.leiden.estimation import estimate
from bigmlcd.methods.leiden.parameters import LeidenParameters
from bigmlcd.methods.leiden.rounds import Rounds
from bigmlcd.methods.leiden.updating import update
from bigmlcd.methods.leiden.volumes import Null
from bigmlcd.methods.leiden.whole import Whole
from bigmlcd.methods.multilevel.climbing import Effort, Found
from bigmlcd.methods.multilevel.spread import Labels, Part
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.parameters import record
from bigmlcd.methods.tracking import track
from bigmlcd.metrics.model import Model, make_model
from bigmlcd.metrics.modularity import modularity
from bigmlcd.store.network import Network, manifest_of

BYTES_PER_ARC = 80
# Rounds across blocks take about three times the work of one block, so blocks are large.
BLOCK_ARCS = 2**24

# Up to this many arcs and state nodes, a thorough search takes about a second.
_SMALL_NETWORK = 2**19
# On a larger one, the gains in modularity that earn another pass: in one block, and across many.
_PASS_GAIN, _SPREAD_PASS_GAIN = 2e-4, 2e-3
# And another round of moves across blocks: in a search, and for a rough partition.
_ROUND_GAIN, _ROUGH_GAIN = 2e-4, 2e-3


def run(engine: Engine, network: Network, parameters: LeidenParameters) -> Outcome:
    ones: dict[str, Any] = dict.fromkeys(parameters.estimated, 1)
    replace(parameters, **ones).model(network)  # A bad option fails before the loading.
    blocks = load_blocks(engine, network, parameters.presence, BYTES_PER_ARC, BLOCK_ARCS)
    initial = earlier = None
    if parameters.initial is not None:
        initial, earlier = initial_labels(engine, blocks, parameters.initial)
    estimated: dict[str, Any] = {}
    if parameters.estimated:
        detect = partial(maximise, engine, blocks, seed=parameters.seed, initial=initial)
        parameters, estimated = estimate(engine, blocks, parameters, lambda m: detect(m).labels)
    model = parameters.model(network)
    settled = earlier.numbers if earlier and _continues(parameters, network) else None
    found = maximise(engine, blocks, model, parameters.seed, parameters.trials, initial, settled)
    with progress.stage("scoring"):
        ranking = rank_communities(engine, found.labels)
        score = modularity(engine, blocks, model, ranking.communities)
        tracked = track(engine, blocks, ranking, earlier)
        table = state_tables(engine, blocks, community=tracked.communities)
    summary = {
        "modularity": score,
        "converged": found.converged,
        "n_blocks": len(blocks),
    } | estimated
    return Outcome(
        ranking.summary() | summary | tracked.summary, {"communities": table} | tracked.tables
    )


def _continues(parameters: LeidenParameters, network: Network) -> bool:
    """Whether the initial partition is the result of this very search, on an earlier network."""
    earlier, now = parameters.initial, record(parameters, network)
    return (
        isinstance(earlier, EarlierResult)
        and (earlier.method, parameters.trials) == ("leiden", 1)
        and all(earlier.parameters.get(k) == now[k] for k in ("gamma", "omega", "coupling"))
    )


def maximise(
    engine: Engine,
    blocks: Blocks,
    model: Model,
    seed: int,
    trials: int = 1,
    initial: Labels | None = None,
    settled: Labels | None = None,
) -> Found[Labels]:
    """Return the best partition of all trials. Each reiterates the best of its starts.

    `settled` has the labels of the state nodes that were searched before, and -1 for the others.
    """
    is_small = blocks.size <= _SMALL_NETWORK
    scale, n_layers = problem.weight_scale(model), len(model.gamma)
    unit = model.totals.sum() * scale
    effort, least_rise = Effort(1e-6 * unit, 3, 100), 0.0
    if not is_small:
        effort = Effort((_PASS_GAIN if len(blocks) == 1 else _SPREAD_PASS_GAIN) * unit, 1, 20)
        least_rise = _ROUND_GAIN * unit
    starts = _choose_starts(blocks, model, trials, is_small and len(blocks) == 1)
    level = uncoupled = Rounds(
        problem.make_spread(engine, blocks, model, scale), problem.make_null(model), least_rise
    )
    if initial is not None and settled is not None and not is_small:
        with progress.stage("updating"):
            updated = update(level, initial, settled, seed, effort)
        if updated.converged:
            return updated
        initial = updated.labels
    if initial is None and any("layers" in trial for trial in starts):
        spread = problem.make_spread(engine, blocks, model.uncoupled(), scale)
        uncoupled = replace(level, spread=spread)
    plan = _Trials(level, uncoupled, n_layers, seed, effort, starts)
    return plan.side_by_side(initial) if len(blocks) == 1 else plan.in_turn(initial)


def rough_partition(engine: Engine, blocks: Blocks, seed: int) -> tuple[Labels, bool]:
    """Return a quick partition of high modularity, with coupling as strong as a mean edge, and
    whether its communities may consist of small ones."""
    manifest = manifest_of(blocks.network)
    weight = sum(layer.total_strength for layer in manifest.layers) / max(manifest.n_arcs, 1)
    model = make_model(blocks.network, 1.0, 1.0 if manifest.n_inter_edges else weight, None)
    scale = problem.weight_scale(model)
    spread = problem.make_spread(engine, blocks, model, scale)
    level = Rounds(spread, problem.make_null(model), _ROUGH_GAIN * model.totals.sum() * scale)
    find = partial(_rough_start, n_layers=len(model.gamma), seed=seed)
    if labels := level.gathered(find, level.singletons()):
        return labels, True
    labels, test = search.cluster_nodes(level, len(model.gamma), seed)
    is_fine = test()
    del test  # It holds a graph.
    return search.settle(level, labels, seed).labels, is_fine


def _rough_start(level: Whole, _: Array, n_layers: int, seed: int) -> Array:
    return search.start("summed", level, level, n_layers, seed).labels


def _choose_starts(blocks: Blocks, model: Model, trials: int, thorough: bool) -> list[list[str]]:
    """Give each trial every start if that is cheap, and otherwise the next one or two in turn."""
    names, per_trial = ["singletons", "randomised"], 1
    if len(model.gamma) > 1:
        names = ["summed", "singletons", "layers", "randomised"]
        # Once ω reaches the edge weights, singletons first join their own copies: the same start.
        mean_weight = model.totals.sum() / max(manifest_of(blocks.network).n_arcs, 1)
        per_trial = 1 if model.categorical >= mean_weight else 2
    per_trial = len(names) if thorough else per_trial
    turns = itertools.cycle(names)
    return [list(itertools.islice(turns, per_trial)) for _ in range(trials)]


@dataclass(frozen=True)
class _Trials:
    level: Rounds
    uncoupled: Rounds
    n_layers: int
    seed: int
    effort: Effort
    starts: Sequence[Sequence[str]]

    def in_turn(self, initial: Labels | None) -> Found[Labels]:
        return max((self._trial(t, initial) for t in range(len(self.starts))), key=_quality)

    def _trial(self, trial: int, initial: Labels | None) -> Found[Labels]:
        with progress.stage(f"trial {trial + 1}"):
            if initial is None:
                first = max((self._start(trial, name) for name in self.starts[trial]), key=_quality)
            else:
                first = Found(self.level.quality(initial), initial)
            seed = derive_seed(self.seed, trial)
            return search.reiterate(self.level, first, self.n_layers, seed, self.effort)

    def _start(self, trial: int, name: str) -> Found[Labels]:
        with progress.stage(f"{name} start"):
            seed = derive_seed(self.seed, trial, name)
            return search.start(name, self.level, self.uncoupled, self.n_layers, seed)

    def side_by_side(self, initial: Labels | None) -> Found[Labels]:
        spread, null, n_trials = self.level.spread, self.level.null, len(self.starts)
        engine, best = spread.engine, [0] * n_trials
        if initial is None:
            jobs = [(trial, name) for trial, names in enumerate(self.starts) for name in names]
            graphs = [
                engine.pick(x.spread.parts, [0] * len(jobs)) for x in (self.level, self.uncoupled)
            ]
            with progress.stage("starts"):
                initial, _, scores = engine.step(
                    _start_whole, *graphs, null, self.n_layers, self.seed, Each(jobs)
                )
            by_trial = np.reshape(scores, (n_trials, -1))
            best = (by_trial.argmax(axis=1) + np.arange(n_trials) * by_trial.shape[1]).tolist()
        seeds = Each([derive_seed(self.seed, trial) for trial in range(n_trials)])
        graph, firsts = engine.pick(spread.parts, [0] * n_trials), engine.pick(initial, best)
        with progress.stage("trials"):
            labels, _, found = engine.step(
                _reiterate_whole, graph, firsts, null, self.n_layers, seeds, self.effort
            )
        winner = max(range(n_trials), key=lambda trial: found[trial].quality)
        return Found(found[winner].quality, engine.pick(labels, [winner]), found[winner].converged)


def _quality(found: Found[Any]) -> float:
    return found.quality


def _start_whole(
    part: Part, uncoupled: Part, null: Null, n_layers: int, seed: int, job: tuple[int, str]
) -> Out:
    level, layers = Whole(part.ids, part.graph, null), Whole(part.ids, uncoupled.graph, null)
    found = search.start(job[1], level, layers, n_layers, derive_seed(seed, *job))
    return Out(found.labels, report=found.quality)


def _reiterate_whole(
    part: Part, labels: Array, null: Null, n_layers: int, seed: int, effort: Effort
) -> Out:
    level = Whole(part.ids, part.graph, null)
    found = search.reiterate(level, Found(level.quality(labels), labels), n_layers, seed, effort)
    return Out(found.labels, report=Found(found.quality, None, found.converged))
