"""Choose the numbers of communities and eigenpairs, on one decomposition."""

import math

from bigmlcd import progress
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mbo.parameters import MOST_COMMUNITIES, FlowParameters, is_image
from bigmlcd.methods.mbo.scheme import Run, Scheme, Setting, Start
from bigmlcd.store.network import Network

DEFAULT_EIGENPAIRS = 32
#: A picture is best understood in a few segments.
IMAGE_EIGENPAIRS = 8

# Starts for each setting of the grid, and how many settings then get all the trials.
_PROBES = 2
_FINALISTS = 2


def count_eigenpairs(parameters: FlowParameters, network: Network) -> int:
    """Return the size of the decomposition."""
    if parameters.eigenpairs is not None:
        return parameters.eigenpairs
    if parameters.communities is None:
        return IMAGE_EIGENPAIRS if is_image(network) else DEFAULT_EIGENPAIRS
    return parameters.communities + min(max(2 * parameters.communities, 4), DEFAULT_EIGENPAIRS)


def list_settings(parameters: FlowParameters, n_pairs: int) -> list[Setting]:
    communities, eigenpairs = parameters.communities, parameters.eigenpairs
    if communities is not None and eigenpairs is not None:
        return [Setting(communities, n_pairs)]
    if communities is not None:
        fewest = min(max(communities // 2, 1), n_pairs)
        return [Setting(communities, k) for k in _ladder(fewest, n_pairs, 1.2)]
    # A start may leave communities empty, so too many cost less than too few.
    if eigenpairs is not None:
        return [
            Setting(c, n_pairs) for c in _ladder(2, min(2 * n_pairs + 2, MOST_COMMUNITIES), 1.3)
        ]
    return [
        Setting(c, k)
        for k in _ladder(1, n_pairs, 1.35)
        for c in sorted({k // 2 + 1, k + 1, 3 * k // 2 + 1} - {1})
    ]


def most_starts(parameters: FlowParameters, n_pairs: int) -> int:
    """Return how many starts advance together."""
    n_settings = len(list_settings(parameters, n_pairs))
    return max(n_settings * _PROBES, min(n_settings, _FINALISTS) * parameters.trials)


def search(scheme: Scheme, parameters: FlowParameters) -> list[Run]:
    """Probe every setting, then give the best ones all the trials. Return every run."""
    settings, runs = list_settings(parameters, len(scheme.eigenvalues)), []
    if len(settings) > _FINALISTS:
        with progress.stage("search"):
            runs = scheme.run(_starts(settings, _PROBES, derive_seed(parameters.seed, "probe")))
        ranked = sorted(runs, key=lambda run: -run.modularity)
        settings = list(dict.fromkeys(run.setting for run in ranked))[:_FINALISTS]
    with progress.stage("starts"):
        return runs + scheme.run(_starts(settings, parameters.trials, parameters.seed))


def _starts(settings: list[Setting], n: int, seed: int) -> list[Start]:
    return [Start(s, derive_seed(seed, *s, trial)) for s in settings for trial in range(n)]


def _ladder(low: int, high: int, ratio: float) -> list[int]:
    """Return whole numbers from `low` to `high` in about this ratio."""
    n_steps = max(1, round(math.log(high / low, ratio)))
    return sorted({round(low * (high / low) ** (step / n_steps)) for step in range(n_steps + 1)})
