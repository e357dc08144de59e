"""Maximise multilayer modularity: stream the arcs, run the trials, and describe the best."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from bigmlcd import progress
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Flags, Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.initial import Given, read_given
from bigmlcd.methods.leiden import limits, search
from bigmlcd.methods.leiden.connected import connected_parts
from bigmlcd.methods.leiden.estimation import estimate
from bigmlcd.methods.leiden.level import ModularityLevel, state_level
from bigmlcd.methods.leiden.parameters import LeidenParameters
from bigmlcd.methods.leiden.problem import Problem, make_problem, state_bytes
from bigmlcd.methods.leiden.updating import revise
from bigmlcd.methods.multilevel.climbing import Candidate
from bigmlcd.methods.multilevel.finishing import choose, make_outcome
from bigmlcd.methods.multilevel.trials import Trial, as_given, by_quality, run_trials, take_turns
from bigmlcd.methods.outcome import Outcome
from bigmlcd.methods.tracking import track
from bigmlcd.metrics.model import Model
from bigmlcd.store.network import Network, manifest_of


def run(engine: Engine, network: Network, parameters: LeidenParameters) -> Outcome:
    if parameters.estimated and manifest_of(network).signed:
        raise InputError(f"--{parameters.estimated[0]} auto needs positive weights. Give a number.")
    ones: dict[str, Any] = dict.fromkeys(parameters.estimated, 1.0)
    model = replace(parameters, **ones).model(network)
    stream = stream_network(engine, network, parameters.presence, state_bytes(network, model))
    given = read_given(stream, "leiden", parameters, model.shared)
    problem = make_problem(stream, model)
    estimated: dict[str, Any] = {}
    if parameters.estimated:
        detect = partial(maximise, problem, seed=parameters.seed, given=given)
        parameters, estimated = estimate(problem, parameters, detect)
        model = parameters.model(network)

    level = state_level(problem, model, given.pins)
    trials = _plan_trials(level, given, parameters.seed, parameters.trials, parameters.search)
    candidates = run_trials(engine, level, trials)
    chosen = choose(engine, level, candidates, parameters, partial(connected_parts, level))
    with progress.stage("scoring"):
        facts = {"modularity": level.modularity(chosen.ranked.labels), **estimated}
        tracked = track(stream.states, chosen.ranked, given.earlier)
    return make_outcome(stream, chosen, tracked, facts)


def maximise(problem: Problem, model: Model, seed: int, given: Given) -> Ints:
    """Return the partition of one trial."""
    level = state_level(problem, model, given.pins)
    trials = _plan_trials(level, given, seed, 1, "leiden")
    return max(run_trials(problem.stream.engine, level, trials), key=by_quality).labels


def _plan_trials(
    level: ModularityLevel, given: Given, seed: int, n_trials: int, algorithm: str
) -> list[Trial]:
    trials, names = [], _name_starts(level)
    initial = None if given.initial is None else level.pinned(given.initial)
    is_update = not given.changed.all() and not level.arcs.is_resident
    for number in range(n_trials):
        own_seed = derive_seed(seed, number)
        finish: Any = _connected
        if not is_update:
            effort: Any = {"is_small": level.arcs.is_resident, "is_thorough": n_trials > 1}
            finish = partial(search.reiterate, seed=own_seed, **effort)
        starts: list[Any]
        if algorithm != "leiden":
            starts = [partial(as_given, labels=initial)]
            finish = partial(search.genlouvain, seed=own_seed, randomised=algorithm != "genlouvain")
        elif initial is None:
            starts = [
                partial(search.start, name=x, seed=derive_seed(own_seed, x)) for x in next(names)
            ]
        else:
            starts = [partial(_revised, labels=initial, changed=given.changed, seed=own_seed)]
            if not is_update:
                starts.append(partial(as_given, labels=initial))
        trials.append(Trial(starts, finish))
    return trials


def _name_starts(level: ModularityLevel) -> Iterator[list[str]]:
    """Give each trial every start if that is cheap, and otherwise the next one or two in turn."""
    names, per_trial = ["summed", "singletons", "layers", "randomised"], 2
    if level.moves_as_one:
        names, per_trial = ["singletons" if level.arcs.is_resident else "summed", "randomised"], 1
    elif level.terms.categorical >= limits.STRONG_COUPLING * level.mean_weight:
        per_trial = 1  # Singletons would first join their own copies, which is the same start.
    elif not level.terms.categorical and not level.arcs.is_resident:
        names = ["summed", "layers", "singletons", "randomised"]
    return take_turns(names, len(names) if level.arcs.is_resident else per_trial)


def _revised(level: ModularityLevel, labels: Ints, changed: Flags, seed: int) -> Ints:
    return revise(level, level, labels, changed, seed)


def _connected(level: ModularityLevel, labels: Ints) -> Candidate:
    return Candidate(math.nan, connected_parts(level, labels), converged=True)
