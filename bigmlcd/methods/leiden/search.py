"""One trial: a first partition, then passes of the Leiden algorithm until they gain nothing."""

import math

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.leiden import limits
from bigmlcd.methods.leiden.connected import connected_parts
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.leiden.matching import match_layers
from bigmlcd.methods.leiden.shaking import shake
from bigmlcd.methods.multilevel.climbing import (
    Candidate,
    Patience,
    climb,
    climb_above,
    count_clusters,
)
from bigmlcd.methods.multilevel.labels import look_up, renumber
from bigmlcd.methods.multilevel.limits import CLOSE, ROUGH
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.methods.multilevel.trials import by_quality

_SMALL = Patience(limits.SMALL_PASS_GAIN, limits.SMALL_IDLE_PASSES, limits.SMALL_MOST_PASSES)
_LARGE = Patience(limits.LARGE_PASS_GAIN, 1, limits.LARGE_MOST_PASSES)


def start(level: ModularityLevel, name: str, seed: int) -> Ints:
    """Find a first partition. No one start suits every ω."""
    with progress.stage(f"{name} start"):
        return _start(level, name, seed)


def _start(level: ModularityLevel, name: str, seed: int) -> Ints:
    sharp = level.sharpened(limits.START_RESOLUTION)
    if name == "summed":
        labels = cluster_nodes(sharp, seed)
        if not level.arcs.is_resident:
            labels = sharp.move(labels, Rule(seed=seed), ROUGH).labels
            return settle(level, _merge_clusters(level, labels, seed), seed)
        labels = climb_above(sharp, labels, None, seed, False)
    elif name == "singletons":
        labels = climb(sharp, level.singletons(), seed, False)
    elif name == "layers":
        labels = match_layers(level, climb(level.uncoupled(), level.singletons(), seed, False))
    else:
        labels = climb(level, level.singletons(), seed, False, randomised=True)
    seed = derive_seed(seed, "settle")
    return level.move(climb(level, labels, seed, False), Rule(seed=seed), ROUGH).labels


def cluster_nodes(level: ModularityLevel, seed: int) -> Ints:
    """Move whole nodes, from a label for each, until they settle."""
    bonus = 0.0 if level.arcs.is_resident else limits.LABEL_BONUS * level.mean_weight
    with progress.stage("nodes"):
        return level.move(level.nodes(), Rule(together=True, seed=seed, bonus=bonus), CLOSE).labels


def settle(level: ModularityLevel, labels: Ints, seed: int) -> Ints:
    """Move the units of a streamed graph: a node's rows together, and then each alone."""
    least_gain = limits.LEAST_SWEEP_GAIN * level.total
    is_one_unit = level.is_shared or level.arcs.sizes.most_rows == 1
    with progress.stage("settling"):
        for together in [True] if is_one_unit else [True, False]:
            rule = Rule(together=together, seed=derive_seed(seed, "settle"))
            labels = level.move(labels, rule, 0.0, least_gain).labels
    return labels


def reiterate(
    level: ModularityLevel, labels: Ints, seed: int, is_small: bool, is_thorough: bool = False
) -> Candidate:
    """Repeat Leiden passes. Every community of the result is connected."""
    if level.arcs.is_resident:
        best = _resident_passes(level, labels, seed, _SMALL if is_small else _LARGE)
        best = shake(level, best, seed) if is_thorough else best
    else:
        best = _streamed_passes(level, labels, seed)
    with progress.stage("connecting"):
        return Candidate(math.nan, connected_parts(level, best.labels), best.converged)


def _resident_passes(
    level: ModularityLevel, labels: Ints, seed: int, patience: Patience
) -> Candidate:
    has_layers = len(level.terms.null) > 1 and not len(level.graph.value.cell_ptr)
    best, n_idle = Candidate(level.quality(labels), labels), 0
    for number in range(patience.most_passes):
        with progress.stage(f"pass {number + 1}"):
            labels = best.labels
            if has_layers and (number == 0 or n_idle == 1):
                matched = match_layers(level, labels)
                labels = matched if level.quality(matched) > best.quality else labels
            labels = climb(level, labels, derive_seed(seed, number), True, number % 2 == 1)
            found = Candidate(level.quality(labels), labels)
        has_gained = found.quality > best.quality + patience.tolerance * level.total
        best, n_idle = max(best, found, key=by_quality), 0 if has_gained else n_idle + 1
        if n_idle == patience.n_idle:
            return best._replace(converged=True)
    return best


def _streamed_passes(level: ModularityLevel, labels: Ints, seed: int) -> Candidate:
    best = Candidate(math.nan, labels)
    for number in range(_LARGE.most_passes):
        with progress.stage(f"pass {number + 1}"):
            labels, pass_seed = best.labels, derive_seed(seed, number)
            if (clusters := level.refine(labels, pass_seed)) is None:
                return best._replace(converged=True)
            before = level.quality(labels) if number == 0 else best.quality
            labels = settle(level, climb_above(level, labels, clusters, pass_seed, True), seed)
            found = Candidate(level.quality(labels), labels)
        best = max(best._replace(quality=before), found, key=by_quality)
        if found.quality <= before + _LARGE.tolerance * level.total:
            return best._replace(converged=True)
    return best


def genlouvain(level: ModularityLevel, labels: Ints, seed: int, randomised: bool) -> Candidate:
    """Repeat the Louvain algorithm and the matching of layers until neither gains (appendix E)."""
    best = Candidate(level.quality(labels), labels)
    for number in range(limits.SMALL_MOST_PASSES):
        labels = climb(level, best.labels, derive_seed(seed, number), False, randomised)
        found = [Candidate(level.quality(x), x) for x in (labels, match_layers(level, labels))]
        before, best = best, max(best, *found, key=by_quality)
        if best.quality <= before.quality + limits.SMALL_PASS_GAIN * level.total:
            return best._replace(converged=True)
    return best


def _merge_clusters(level: ModularityLevel, clusters: Ints, seed: int) -> Ints:
    """Search the graph of the clusters, so that the network's arcs are coarsened only once."""
    with progress.stage("coarsening"):
        coarse = level.contract(clusters, count_clusters(clusters))
        labels = climb(coarse.sharpened(limits.START_RESOLUTION), coarse.singletons(), seed, False)
        labels = reiterate(coarse, climb(coarse, labels, seed, False), seed, False).labels
    return renumber(look_up(labels, clusters, out=clusters))[0]
