"""One trial: a first partition, then passes of the Leiden algorithm until they gain nothing."""

import math
from dataclasses import replace

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.leiden import limits
from bigmlcd.methods.leiden.connected import connected_parts
from bigmlcd.methods.leiden.fit import fits_poorly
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
from bigmlcd.methods.multilevel.level import Moved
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
        if not level.arcs.is_resident:
            return _streamed_start(level, seed)
        labels = climb_above(sharp, cluster_nodes(sharp, seed), None, seed, False)
    elif name == "singletons":
        labels = climb(sharp, level.singletons(), seed, False)
    elif name == "layers":
        labels = match_layers(level, climb(level.uncoupled(), level.singletons(), seed, False))
    else:
        labels = climb(level, level.singletons(), seed, False, randomised=True)
    seed = derive_seed(seed, "settle")
    return level.move(climb(level, labels, seed, False), Rule(seed=seed), ROUGH).labels


def _streamed_start(level: ModularityLevel, seed: int) -> Ints:
    """Start from whole nodes, and go on for as long as their communities give cause for doubt."""
    sharp = level.sharpened(limits.START_RESOLUTION)
    labels, gain = merge_clusters(level, cluster_nodes(sharp, seed), seed)
    is_poor = fits_poorly(level, labels)
    labels, further = _settle_rows(level, labels, seed)
    if is_poor and not level.moves_as_one:
        # The trial has the other of these two starts, if that can differ from this one.
        name = "layers" if level.terms.categorical else "singletons"
        labels = max(labels, start(level, name, seed), key=level.quality)
    is_doubtful = is_poor or gain + further > limits.UNSETTLED_GAIN * level.total
    if is_doubtful and level.arcs.sizes.n_arcs <= limits.MOST_ARCS_REFINED_IN_DOUBT:
        eager = replace(level, least_refined_share=limits.LEAST_REFINED_SHARE_IN_DOUBT)
        labels = _streamed_passes(eager, labels, derive_seed(seed, "doubt")).labels
    return labels


def cluster_nodes(level: ModularityLevel, seed: int) -> Ints:
    """Move whole nodes, from a label for each, until they settle."""
    bonus = 0.0 if level.arcs.is_resident else limits.LABEL_BONUS * level.mean_weight
    with progress.stage("nodes"):
        return level.move(level.nodes(), Rule(together=True, seed=seed, bonus=bonus), CLOSE).labels


def _settle(level: ModularityLevel, labels: Ints, seed: int, together: bool = True) -> Moved:
    """Move the units of a streamed graph until next to nothing is gained."""
    rule = Rule(together=together, seed=derive_seed(seed, "settle"))
    with progress.stage("settling"):
        return level.move(labels, rule, 0.0, limits.LEAST_SWEEP_GAIN * level.total)


def _settle_rows(level: ModularityLevel, labels: Ints, seed: int) -> Moved:
    if level.moves_as_one:
        return Moved(labels, 0.0)
    return _settle(level, labels, seed, together=False)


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
            labels = climb_above(level, labels, clusters, pass_seed, True)
            labels = _settle_rows(level, _settle(level, labels, seed).labels, seed).labels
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


def merge_clusters(level: ModularityLevel, clusters: Ints, seed: int) -> Moved:
    """Search the graph of the clusters, so that the network's arcs are coarsened only once.

    The gain is that of moving whole nodes afterwards.
    """
    sharp = level.sharpened(limits.START_RESOLUTION)
    clusters = sharp.move(clusters, Rule(seed=seed), ROUGH).labels
    with progress.stage("coarsening"):
        coarse = level.contract(clusters, count_clusters(clusters))
        labels = climb(coarse.sharpened(limits.START_RESOLUTION), coarse.singletons(), seed, False)
        labels = reiterate(coarse, climb(coarse, labels, seed, False), seed, False).labels
    return _settle(level, renumber(look_up(labels, clusters, out=clusters))[0], seed)
