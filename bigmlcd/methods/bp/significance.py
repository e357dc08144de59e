"""Find communities together with a verdict on them.

Labels are significant if labels that were found without some of the edges predict those edges,
and the two agree.
"""

import dataclasses
import math
from typing import NamedTuple

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.holdout import Evidence, HoldOut, hidden_share
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.planning import Limits
from bigmlcd.methods.bp.search import SIZED_STARTS, Attempt, Found, Search
from bigmlcd.methods.bp.sizing import Clustering
from bigmlcd.metrics.model import Model


class BeliefProblem(NamedTuple):
    engine: Engine
    blocks: Blocks
    model: Model
    parameters: BpParameters
    limits: Limits

    def hold_out(self, draw: int) -> tuple[HoldOut, Search]:
        """Hide some edges, and prepare a search of the rest."""
        engine, blocks, model, parameters, limits = self
        held = HoldOut(engine, blocks, model, derive_seed(parameters.seed, "hidden", draw))
        return held, Search(engine, held.blocks, held.model, parameters, limits, rough=True)


class Verdict(NamedTuple):
    significant: bool = False
    #: See `Evidence.z`. None if the beliefs name no communities to test.
    z_score: float | None = None
    #: The NMI of the result's labels and those that were tested.
    agreement: float | None = None


class Answer(NamedTuple):
    found: Found
    verdict: Verdict
    attempts: list[Attempt]
    clustering: Clustering | None


class _Draw(NamedTuple):
    """The best run without some edges, and what those edges say of it."""

    held: HoldOut
    guess: Found
    critical_beta: float
    clustering: Clustering | None
    evidence: Evidence

    def agreement(self, found: Found) -> float:
        return self.held.agreement(*(self.held.at_ends(x.labels) for x in (self.guess, found)))


def find_and_test(problem: BeliefProblem) -> Answer:
    if hidden_share(problem.blocks.network.n_edges) <= tuning.HARMLESS_HIDDEN_SHARE:
        return _search_once(problem)
    return _search_and_repeat(problem)


def _search_once(problem: BeliefProblem) -> Answer:
    """Search without a few edges, test the best run on them, and let it go on with all edges."""
    held, search = problem.hold_out(0)
    search.run(is_clear=lambda found: held.test(held.at_ends(found.labels)).is_clear)
    # A test of each candidate in turn would give noise two chances.
    draw = _test(held, search, search.candidates()[0])
    attempts = search.attempts
    del search, held.blocks
    found = Search(*problem).go_on(draw.guess, draw.critical_beta)
    return Answer(found, _verdict([draw], found), [*attempts, found.attempt], draw.clustering)


def _search_and_repeat(problem: BeliefProblem) -> Answer:
    """Search a small network with all its edges, and repeat the best run without some."""
    search, tested = Search(*problem), dict[Attempt, list[_Draw]]()

    def draws_for(found: Found) -> list[_Draw]:
        if found.has_communities and found.attempt not in tested:
            with progress.stage("significance"):
                tested[found.attempt] = _repeat(problem, search, found)
        return tested.get(found.attempt, [])

    def is_clear(found: Found) -> bool:
        return all(draw.evidence.is_clear for draw in draws_for(found))

    search.run(is_clear)
    answers = []
    for found in search.candidates():
        draws = draws_for(found)
        verdict = _verdict(draws, found)
        if not verdict.significant and _beats_chance(draws):
            # The test has met structure that this run missed, so go on from there.
            best = max(draws, key=lambda draw: draw.evidence.z)
            other = search.go_on(best.guess, best.critical_beta)
            if (others_verdict := _verdict(draws, other)).significant:
                return Answer(other, others_verdict, search.attempts, best.clustering)
        answers.append(Answer(found, verdict, search.attempts, search.clustering))
        if verdict.significant:
            return answers[-1]
    return answers[0]


def _repeat(problem: BeliefProblem, original: Search, found: Found) -> list[_Draw]:
    """Make a run again from nothing, each time without some other edges."""
    n_edges = max(problem.blocks.network.n_edges, 1)
    n_wanted = math.ceil(tuning.HIDDEN_EDGES_IN_ALL_DRAWS / (hidden_share(n_edges) * n_edges))
    n_draws, draws = min(n_wanted, tuning.MOST_DRAWS), []
    problem = problem._replace(parameters=dataclasses.replace(problem.parameters, trials=1))
    setup, start = found.attempt.setup, found.attempt.start
    coldness = setup.beta / original.wired.census.critical_beta(setup.q)
    for number in range(n_draws):
        held, search = problem.hold_out(number)
        beta = coldness * search.wired.census.critical_beta(setup.q)
        if start in SIZED_STARTS:
            search.try_sized()
        else:
            search.try_states(setup.q, [start], beta)
        draw = _test(held, search, search.candidates()[0])
        # With one draw, a start that happens to fail must not decide.
        if n_draws == 1 and draw.agreement(found) < 2 * tuning.LEAST_AGREEMENT:
            if start not in SIZED_STARTS and search.can_size:
                search.try_sized()
            if not setup.sparse:
                search.try_states(setup.q, [x for x in search.unsized_starts if x != start], beta)
            draw = _test(held, search, search.candidates()[0])
        draws.append(draw)
    return draws


def _test(held: HoldOut, search: Search, guess: Found) -> _Draw:
    critical_beta = search.wired.census.critical_beta(guess.attempt.setup.q)
    evidence = held.test(held.at_ends(guess.labels))
    return _Draw(held, guess, critical_beta, search.clustering, evidence)


def _mean_z(draws: list[_Draw]) -> float:
    return math.fsum(draw.evidence.z for draw in draws) / len(draws)


def _beats_chance(draws: list[_Draw]) -> bool:
    bar = tuning.CRITICAL_MEAN_Z if len(draws) >= tuning.MANY_DRAWS else tuning.CRITICAL_Z
    return bool(draws) and _mean_z(draws) > bar


def _verdict(draws: list[_Draw], found: Found) -> Verdict:
    if not draws or not found.has_communities:
        return Verdict()
    agreement = max(draw.agreement(found) for draw in draws)
    significant = _beats_chance(draws) and agreement >= tuning.LEAST_AGREEMENT
    return Verdict(significant, _mean_z(draws), agreement)
