"""Revise a partition where the edges have changed, so that its communities can merge and split.

The changed layers are clustered afresh. That cuts each old community into parts, which go on into
the other layers with their nodes. The search is then on the small graph of those parts.
"""

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Flags, Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.leiden import limits
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.multilevel.climbing import Candidate, climb, count_clusters
from bigmlcd.methods.multilevel.labels import (
    by_cluster,
    look_up,
    node_labels,
    number_pairs,
    renumber,
    spread_to_nodes,
)
from bigmlcd.methods.multilevel.level import Level
from bigmlcd.methods.multilevel.limits import CLOSE, MOST_UPDATE_PASSES
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.methods.multilevel.trials import by_quality


def revise(level: Level, guide: ModularityLevel, labels: Ints, changed: Flags, seed: int) -> Ints:
    """Return a better partition of `level`. `guide` is the same network, under modularity, and
    `changed` flags layers."""
    eras = look_up(_number_eras(changed), guide.graph.value.layers)
    is_changed = eras == 0
    if guide.is_shared:
        is_changed, eras = spread_to_nodes(guide.node_ptr, is_changed), np.zeros_like(eras)
    with progress.stage("changed layers"):
        groups = _cluster_afresh(guide.only(changed | guide.is_shared), is_changed, seed)
    parts = level.pinned(number_pairs(number_pairs(labels, groups), eras))
    n_parts = count_clusters(parts)
    if not level.would_grow(parts, n_parts):
        with progress.stage("parts"):
            coarse, kept = level.contract(parts, n_parts), by_cluster(labels, parts, n_parts)
            # A community that is born of several old ones is found only if it starts whole.
            apart = by_cluster(groups, parts, n_parts) + count_clusters(labels)
            apart = np.where(by_cluster(is_changed, parts, n_parts), apart, kept)
            starts = [kept, coarse.pinned(renumber(apart)[0])]
            found = max((_improve(coarse, x, seed) for x in starts), key=by_quality).labels
            is_changed |= look_up(_has_left(kept, found), parts)
            labels = look_up(found, parts)
    del parts, groups, eras
    with progress.stage("settling"):
        return level.move(labels, Rule(seed=seed), CLOSE, stirred=is_changed).labels


def _number_eras(changed: Flags) -> Ints:
    """Give changed layers 0. Others share a number in runs that double with their distance."""
    layers, marks = np.arange(len(changed)), np.flatnonzero(changed)
    after = np.searchsorted(marks, layers)
    later, earlier = marks[after.clip(max=len(marks) - 1)], marks[(after - 1).clip(min=0)]
    distances = np.minimum(np.abs(later - layers), np.abs(layers - earlier))
    eras: Ints = np.frexp(distances)[1].astype(np.int32)
    return eras


def _cluster_afresh(guide: ModularityLevel, is_changed: Flags, seed: int) -> Ints:
    """Cluster the nodes by their changed layers alone. Return each row's node's cluster."""
    nodes = renumber(np.where(is_changed, node_labels(guide.node_ptr) + 1, 0))[0]
    level = guide.sharpened(limits.START_RESOLUTION).within(is_changed.astype(np.int32))
    bonus = 0.0 if guide.arcs.is_resident else limits.LABEL_BONUS * guide.mean_weight
    rule = Rule(together=True, seed=seed, bonus=bonus)
    if is_changed.mean() > limits.SMALL_CHANGE:
        groups = level.move(nodes, rule, CLOSE, frozen=~is_changed).labels
    else:
        alone = np.arange(count_clusters(nodes), dtype=np.int32)
        groups = look_up(level.contract(nodes, len(alone)).move(alone, rule, CLOSE).labels, nodes)
    return spread_to_nodes(guide.node_ptr, np.where(is_changed, groups + 1, 0))


def _improve(level: Level, labels: Ints, seed: int) -> Candidate:
    best = Candidate(level.quality(labels), labels)
    for number in range(MOST_UPDATE_PASSES):
        labels = climb(level, best.labels, derive_seed(seed, number), True)
        if (quality := level.quality(labels)) <= best.quality:
            break
        best = Candidate(quality, labels)
    return best


def _has_left(before: Ints, after: Ints) -> Flags:
    """Flag the rows that are not with the largest share of their old community."""
    pairs = number_pairs(before, after)
    sizes, largest = np.bincount(pairs)[pairs], np.zeros(count_clusters(before), np.int64)
    np.maximum.at(largest, before, sizes)
    has_left: Flags = sizes < largest[before]
    return has_left
