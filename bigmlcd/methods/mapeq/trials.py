"""The trials of `mapeq`: where each starts, and how long it is tuned."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.initial import Given
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.leiden.updating import revise
from bigmlcd.methods.mapeq import limits, search
from bigmlcd.methods.mapeq.guide import BY_LAYER
from bigmlcd.methods.mapeq.level import FlowLevel
from bigmlcd.methods.mapeq.parameters import MapeqParameters
from bigmlcd.methods.multilevel.climbing import Candidate
from bigmlcd.methods.multilevel.trials import Trial, as_given, by_quality, run_trials, take_turns


def plan_trials(
    level: FlowLevel,
    guide: ModularityLevel,
    rough: dict[str, Ints],
    given: Given,
    one_module: float,
    parameters: MapeqParameters,
) -> list[Trial]:
    """Each trial tunes the best of its starts."""
    is_quick = not level.arcs.is_resident and parameters.trials == 1
    patience = search.THOROUGH if level.is_thorough else search.QUICK
    if _has_finals(level, parameters):
        patience = search.ONE_PASS
    names, trials = _name_starts(level, [*rough], parameters.trials), []
    for number in range(parameters.trials):
        seed = derive_seed(parameters.seed, number)
        finish: Any = partial(search.tune, seed=seed, patience=patience)
        starts: list[Any]
        if given.initial is not None:
            labels = level.pinned(given.initial)
            starts = [partial(revise, guide=guide, labels=labels, changed=given.changed, seed=seed)]
            if is_quick and not given.changed.all():
                finish = _as_found
            else:
                starts.append(partial(search.start, name="given", seed=seed, given=labels))
        else:
            starts = [
                partial(search.start, name=x, seed=derive_seed(seed, x), given=rough.get(x))
                for x in next(names)
            ]
            if is_quick:
                finish = partial(
                    search.tune_large,
                    seed=seed,
                    one_module=one_module,
                    has_tried_layers=BY_LAYER in rough,
                )
        trials.append(Trial(starts, finish))
    return trials


def find_candidates(
    engine: Engine, level: FlowLevel, trials: list[Trial], parameters: MapeqParameters
) -> Iterator[Candidate]:
    """Run the trials. If tuning all of them to the end would take long, only the best go on."""
    if not _has_finals(level, parameters):
        return run_trials(engine, level, trials)
    heats = run_trials(engine, level.hurried(), trials)
    finals = []
    for place, found in enumerate(heapq.nlargest(limits.FINALISTS, heats, key=by_quality)):
        seed = derive_seed(parameters.seed, "final", place)
        finish = partial(search.tune, seed=seed, patience=replace(search.THOROUGH, n_idle=1))
        finals.append(Trial([partial(as_given, labels=found.labels)], finish))
    return run_trials(engine, level, finals)


def _has_finals(level: FlowLevel, parameters: MapeqParameters) -> bool:
    is_slow = level.is_thorough and level.arcs.sizes.n_arcs + level.n_rows > limits.THOROUGH_NETWORK
    return is_slow and parameters.trials > limits.FINALISTS and not parameters.consensus


def _name_starts(level: FlowLevel, rough: list[str], n_trials: int) -> Iterator[list[str]]:
    """Give each trial the next two starts in turn. A lone trial has three or, on a streamed
    network, the `rough` partitions."""
    names = [*rough, *search.other_starts(level)]
    if n_trials > 1:
        return take_turns(names, 2)
    return take_turns(names, min(len(names), 3) if level.arcs.is_resident else len(rough))


def _as_found(level: FlowLevel, labels: Ints) -> Candidate:
    return Candidate(level.quality(labels), labels, converged=True)
