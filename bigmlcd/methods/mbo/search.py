"""Choose the numbers of communities and eigenpairs, on one decomposition."""

import math

from bigmlcd import progress
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mbo.parameters import MOST_COMMUNITIES, FlowParameters
from bigmlcd.methods.mbo.scheme import MboRun, Scheme, Setting, Start
from bigmlcd.methods.mbo.tuning import FINALISTS, PROBES, SCORE_DIGITS, SEARCHED_EIGENPAIRS


def count_eigenpairs(parameters: FlowParameters) -> int:
    """Return the size of the decomposition."""
    if parameters.eigenpairs is not None:
        return parameters.eigenpairs
    communities = parameters.communities or 1
    return communities + min(max(2 * communities, 4), SEARCHED_EIGENPAIRS)


def list_settings(parameters: FlowParameters, n_pairs: int) -> list[Setting]:
    communities, eigenpairs = parameters.communities, parameters.eigenpairs
    if communities is not None and eigenpairs is not None:
        return [Setting(communities, n_pairs)]
    if communities is not None:
        fewest = min(max(communities // 2, 1), n_pairs)
        return [Setting(communities, k) for k in ladder(fewest, n_pairs, 1.2)]
    # A start may leave communities empty, so too many cost less than too few.
    return [Setting(c, n_pairs) for c in ladder(2, min(2 * n_pairs + 2, MOST_COMMUNITIES), 1.3)]


def most_starts(parameters: FlowParameters, n_pairs: int) -> int:
    """Return how many starts advance together."""
    n_settings = len(list_settings(parameters, n_pairs))
    return max(n_settings * PROBES, min(n_settings, FINALISTS) * parameters.trials)


def search(scheme: Scheme, parameters: FlowParameters) -> list[MboRun]:
    """Probe every setting, then give the best ones all the trials. Return every run."""
    settings, runs = list_settings(parameters, len(scheme.eigenvalues)), []
    if len(settings) > FINALISTS:
        with progress.stage("search"):
            runs = scheme.run(_starts(settings, PROBES, derive_seed(parameters.seed, "probe")))
        settings = list(dict.fromkeys(run.setting for run in ranked(runs)))[:FINALISTS]
    with progress.stage("starts"):
        return runs + scheme.run(_starts(settings, parameters.trials, parameters.seed))


def ranked(runs: list[MboRun]) -> list[MboRun]:
    """Sort by falling modularity."""
    return sorted(runs, key=lambda run: -round(run.modularity, SCORE_DIGITS))


def _starts(settings: list[Setting], n: int, seed: int) -> list[Start]:
    return [Start(s, derive_seed(seed, *s, trial)) for s in settings for trial in range(n)]


def ladder(low: int, high: int, ratio: float) -> list[int]:
    """Return whole numbers from `low` to `high` in about this ratio."""
    n_steps = max(1, round(math.log(high / low, ratio)))
    return sorted({round(low * (high / low) ** (step / n_steps)) for step in range(n_steps + 1)})
