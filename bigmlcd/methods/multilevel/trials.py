"""Run the trials of a search: side by side on a small network, and in turn on a streamed one."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from bigmlcd import progress
from bigmlcd.engine.checkpoints import unrecorded
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.kernels.arrays import Ints
from bigmlcd.methods.multilevel.climbing import Candidate
from bigmlcd.methods.multilevel.level import Level
from bigmlcd.methods.multilevel.limits import TRIALS_AT_ONCE


class Trial(NamedTuple):
    """Each function takes the level. The best of the starts is finished."""

    starts: Sequence[Callable[[Any], Ints]]
    finish: Callable[[Any, Ints], Candidate]


def run_trials(engine: Engine, level: Level, trials: Sequence[Trial]) -> Iterator[Candidate]:
    """Yield each trial's partition. A lone trial's quality is not measured, and may be NaN."""
    if level.arcs.is_resident:
        for first in range(0, len(trials), TRIALS_AT_ONCE):
            yield from _side_by_side(engine, level, trials[first : first + TRIALS_AT_ONCE])
        return
    for number, trial in enumerate(trials):
        with progress.stage(f"trial {number + 1}"):
            found = trial.finish(level, _best_start(level, trial))
            if len(trials) > 1:
                found = _measured(level, found)
        yield found
        del found


def take_turns(names: Sequence[str], per_trial: int) -> Iterator[list[str]]:
    """Yield the names of each trial's starts: the next few, round and round."""
    turns = itertools.cycle(names)
    while True:
        yield list(itertools.islice(turns, per_trial))


def as_given(level: Level, labels: Ints | None) -> Ints:
    """A start that takes these labels, or else one for each unit."""
    return level.singletons() if labels is None else labels


def by_quality(candidate: Candidate) -> float:
    return candidate.quality


def _best_start(level: Level, trial: Trial) -> Ints:
    if len(trial.starts) == 1:
        return trial.starts[0](level)
    return max((_start(level, start) for start in trial.starts), key=by_quality).labels


def _side_by_side(engine: Engine, level: Level, trials: Sequence[Trial]) -> list[Candidate]:
    starts = [start for trial in trials for start in trial.starts]
    with unrecorded(engine):
        levels = [engine.broadcast(level, n) for n in (len(starts), len(trials))]
    with progress.stage("starts"):
        found = iter(engine.collect(_start, levels[0], Each(starts)))
    firsts = [max((next(found) for _ in x.starts), key=by_quality).labels for x in trials]
    with progress.stage("trials"):
        return engine.collect(_finish, levels[1], Each([x.finish for x in trials]), Each(firsts))


def _start(level: Level, start: Callable[[Any], Ints]) -> Candidate:
    return _measured(level, Candidate(math.nan, start(level)))


def _finish(level: Level, finish: Callable[[Any, Ints], Candidate], labels: Ints) -> Candidate:
    return _measured(level, finish(level, labels))


def _measured(level: Level, found: Candidate) -> Candidate:
    if math.isnan(found.quality):
        return found._replace(quality=level.quality(found.labels))
    return found
