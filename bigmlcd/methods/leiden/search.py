"""The search, written once for a graph in one block and a graph in many."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Array, Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.leiden.matching import match_pieces
from bigmlcd.methods.leiden.whole import Whole
from bigmlcd.methods.multilevel.climbing import ROUGH, Effort, Found, Level, climb
from bigmlcd.methods.multilevel.spread import node_ids

L = TypeVar("L")

# Two groups that have merged by chance hardly ever part again, while parts merge with ease. So a
# start looks for communities at a higher resolution than the model's.
_START_RESOLUTION = 2.0
_FINE_SHARE = 0.4


class Resolvable(Level[L], Protocol[L]):
    def sharpened(self, factor: float) -> "Resolvable[L]":
        """Return the same graph with γ multiplied by `factor`."""


def start(
    name: str, level: Resolvable[L], uncoupled: Level[L], n_layers: int, seed: int
) -> Found[L]:
    """Find a first partition. No one start suits every ω."""
    alone = level.singletons()
    if name == "singletons":
        labels = climb(level.sharpened(_START_RESOLUTION), alone, seed, False)
    elif name == "summed":
        labels = cluster_nodes(level, n_layers, seed)[0]
    elif name == "layers":
        labels = match_layers(level, climb(uncoupled, alone, seed, False), n_layers)
    else:
        labels = climb(level, alone, seed, False, randomised=True)
    return settle(level, labels, seed)


def cluster_nodes(level: Resolvable[L], n_layers: int, seed: int) -> tuple[L, Callable[[], bool]]:
    """Cluster whole nodes. Also return a test of whether small clusters hold much of the gain."""
    nodes = level.derive(partial(node_ids, n_layers=n_layers))
    summed, alone, project = level.contract(nodes, nodes)
    sharp = summed.sharpened(_START_RESOLUTION)
    if level.is_in_task:
        return project(climb(sharp, alone, seed, False)), lambda: True
    with progress.stage("nodes"):
        small = sharp.move(alone, seed, False, ROUGH)
    coarse, labels, to_nodes = sharp.contract(small, small)
    labels = to_nodes(climb(coarse, labels, seed, False))
    # Rounds leave rough communities, and coupling would hold a node's state nodes back.
    labels = summed.move(labels, derive_seed(seed, "nodes"), False, ROUGH / 5)
    return project(labels), lambda: summed.quality(small) > _FINE_SHARE * summed.quality(labels)


def settle(level: Level[L], labels: L, seed: int) -> Found[L]:
    seed = derive_seed(seed, "settle")
    labels = level.move(climb(level, labels, seed, False), seed, False, ROUGH)
    return Found(level.quality(labels), labels)


def reiterate(
    level: Level[L], first: Found[L], n_layers: int, seed: int, effort: Effort
) -> Found[L]:
    """Repeat Leiden passes, matching labels between layers whenever that gains."""
    # Only a pass vouches that communities are connected, so `first` itself is never returned.
    labels, reached, best = first.labels, first.quality, Found(-math.inf, first.labels)
    n_idle = 0
    for number in range(effort.max_passes):
        with progress.stage(f"pass {number + 1}"):
            if n_layers > 1 and (number == 0 or n_idle == 1):
                matched = match_layers(level, labels, n_layers)
                labels = matched if level.quality(matched) > reached else labels
            labels = climb(level, labels, derive_seed(seed, number), True, number % 2 == 1)
            quality = level.quality(labels)
        n_idle = 0 if quality > reached + effort.tolerance else n_idle + 1
        if quality > best.quality:
            best = Found(quality, labels)
        if n_idle == effort.patience:
            return best._replace(converged=True)
        labels, reached = best.labels, best.quality
    return best


def match_layers(level: Level[L], labels: L, n_layers: int) -> L:
    """Relabel each layer's communities, unless they are too many for one block."""
    pieces = level.derive(partial(_piece_ids, n_layers=n_layers), labels)
    coarse, pieces, project = level.contract(pieces, pieces)
    matched = coarse.gathered(partial(_match, n_layers=n_layers), pieces)
    return labels if matched is None else project(matched)


def _piece_ids(ids: Longs, labels: Array, n_layers: int) -> Array:
    # A user's labels are hashes, which must make room for the layer.
    return labels.astype(np.int64) % (2**62 // n_layers) * n_layers + ids % n_layers


def _match(pieces: Whole, _: Array, n_layers: int) -> Array:
    return match_pieces(pieces.graph, pieces.ids % n_layers)
