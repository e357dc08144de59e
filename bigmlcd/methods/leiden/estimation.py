"""`--gamma auto` and `--omega auto`: alternate between detection and estimation.

Maximising modularity is fitting a planted-partition model, for the right γ (Newman 2016) and ω
(Pamfil, Howison, Lambiotte and Porter 2019). With Δ = ln θ_in − ln θ_out,

    γ = (θ_in − θ_out) / Δ        ω = ln(1 + pK / (1 − p)) / Δ

where p is the chance that a node copies its community from another layer, out of K. Among
T unordered layers, ω is divided by T.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.methods.leiden.level import state_level
from bigmlcd.methods.leiden.parameters import LeidenParameters
from bigmlcd.methods.leiden.problem import Problem
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import ModularitySums
from bigmlcd.store.network import manifest_of

# Each round is a whole search. γ is set free after `_SETTLING` rounds, even if ω has not settled.
_MAX_ROUNDS, _SETTLING = 12, 6
# An estimate within this share of the last is the same: partitions vary as much by chance.
_TOLERANCE = 0.05
# Layers that always agree would ask for an infinite ω.
_MOST_COPYING = 0.999


class Estimate(NamedTuple):
    parameters: LeidenParameters
    summary: dict[str, Any]


class _Sizes(NamedTuple):
    total: float
    weight: float
    #: The layers that copy from each other in no known order; 2 for ordered layers.
    n_chained: int
    n_nodes: int
    n_states: int


class _Fit(NamedTuple):
    gamma: float
    omega: float
    log_posterior: float


def estimate(
    problem: Problem, given: LeidenParameters, detect: Callable[[Model], Ints]
) -> Estimate:
    """Return `given` with a number in place of each `auto`."""
    network, manifest = problem.stream.network, manifest_of(problem.stream.network)
    unit = replace(given, gamma=1.0, omega=1.0).model(network)
    # The model counts edges, so weights are measured in mean edges.
    n_ends = sum(layer.n_edges * (2 - layer.directed) for layer in manifest.layers)
    weight = float(unit.totals.sum()) / n_ends if n_ends else 1.0
    n_chained = max(network.n_layers, 2) if unit.categorical else 2

    level = state_level(problem, unit)
    sizes = _Sizes(float(unit.totals.sum()), weight, n_chained, network.n_nodes, level.n_rows)
    rescale = sizes.total / (level.total or 1.0)

    # Strong coupling makes all layers agree, which would confirm it, so ω begins weak. And γ stays
    # at 1 until ω settles: communities found in the noise of single layers would drive it up.
    scales = {"gamma": 1.0, "omega": weight / n_chained}
    values: dict[str, Any] = {name: scales[name] for name in given.estimated}
    visited: list[tuple[float, dict[str, Any]]] = []
    free, converged, first_settled = given.estimated[-1:], False, None
    while len(visited) < _MAX_ROUNDS and not converged:
        with progress.stage(f"estimate {len(visited) + 1}"):
            labels = detect(replace(given, **values).model(network))
            fit = _fit(ModularitySums(*(x * rescale for x in level.measure(labels))), sizes)
        visited.append((-math.inf if fit is None else fit.log_posterior, values))
        if fit is None:
            progress.log.warning("There are no communities to estimate γ and ω from.")
            break
        is_close = {
            name: math.isclose(
                v, getattr(fit, name), rel_tol=_TOLERANCE, abs_tol=1e-3 * scales[name]
            )
            for name, v in values.items()
        }
        converged = all(is_close.values())
        if first_settled is None and (is_close.get("omega", True) or len(visited) == _SETTLING):
            free, first_settled = given.estimated, len(visited) - 1
        values = values | {name: getattr(fit, name) for name in free}
    # Modularity does not charge for more communities, and the model does. Of fits that it cannot
    # tell apart, the later is the estimate, and the earlier only a guess.
    candidates = visited if fit is None else visited[first_settled:]
    bar = max(score for score, _ in candidates) - 1
    best = [values for score, values in candidates if score >= bar][-1]
    summary = {"estimated": best | {"rounds": len(visited), "converged": converged}}
    return Estimate(replace(given, **best), summary)


def _fit(terms: ModularitySums, sizes: _Sizes) -> _Fit | None:
    total, weight = sizes.total, sizes.weight
    if not 0 < terms.expected < min(terms.edges, total) * (1 - 1e-9):
        return None
    # Half an edge between communities keeps the logarithm finite.
    between = max(total - terms.edges, weight)
    theta_in, theta_out = terms.edges / terms.expected, between / (total - terms.expected)
    if theta_in <= theta_out:
        return None
    # The effective number of communities, which tiny ones do not inflate.
    contrast, n_groups = math.log(theta_in / theta_out), total / terms.expected
    agreement = terms.coupling / terms.all_coupling if terms.all_coupling else 0.0
    copying = _copy_probability((agreement * n_groups - 1) / (n_groups - 1), sizes.n_chained)
    changes = (1 - copying) / n_groups
    stays = copying + changes
    # Unordered layers share the reward of one link of the chain between all their pairs.
    reward = math.log(stays / changes) / (sizes.n_chained if sizes.n_chained > 2 else 1)

    edges = (terms.edges * math.log(theta_in) + between * math.log(theta_out)) / (2 * weight)
    link = stays * math.log(stays) + (1 - stays) * math.log(changes)
    prior = max(sizes.n_states - sizes.n_nodes, 0) * link - sizes.n_nodes * math.log(n_groups)
    return _Fit((theta_in - theta_out) / contrast, weight * reward / contrast, edges + prior)


def _copy_probability(beyond_chance: float, n_layers: int) -> float:
    """Find p such that layers which copy along a chain, in random order, agree this often."""
    from scipy.optimize import brentq

    gaps = np.arange(1, n_layers)

    def excess(p: float) -> float:
        return float(np.average(p**gaps, weights=gaps[::-1])) - beyond_chance

    if excess(0) >= 0 or excess(_MOST_COPYING) <= 0:
        return 0.0 if excess(0) >= 0 else _MOST_COPYING
    return float(brentq(excess, 0, _MOST_COPYING))
