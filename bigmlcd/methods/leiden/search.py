"""The search, written once for a graph in one block and a graph in many."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bigmlcd.engine import progress
from bigmlcd.engine.arrays import Array, Longs
from bigmlcd.engine.randomness import derive_seed
from bigmlcd.methods.leiden.matching import match_pieces
from bigmlcd.methods.leiden.whole import Whole

L = TypeVar("L")

# Two groups that have merged by chance hardly ever part again, while parts merge with ease. So a
# start looks for communities at a higher resolution than the model's.
_START_RESOLUTION = 2.0
# The tolerances of local moves, in a start and in a Leiden pass.
_ROUGH, _CLOSE = 5e-2, 1e-2


class Level(Protocol[L]):
    """A graph, with the operations on its labels `L`."""

    @property
    def n_nodes(self) -> int: ...

    def singletons(self) -> L: ...

    def sharpened(self, factor: float) -> "Level[L]":
        """Return the same graph with γ multiplied by `factor`."""

    def move(self, labels: L, seed: int, randomised: bool, tolerance: float) -> L:
        """Move single nodes, until a sweep adds under `tolerance` of what all sweeps gained."""

    def refine(self, labels: L, seed: int) -> L | None:
        """Split the communities into connected clusters; None if no two nodes merge."""

    def contract(self, clusters: L, labels: L) -> tuple["Level[L]", L, Callable[[L], L]]:
        """Return the graph of the clusters, their labels, and the way back to these nodes."""

    def quality(self, labels: L) -> float:
        """Return Q up to a positive factor, and a constant for each level."""

    def derive(self, function: Callable[..., Array], *labels: L) -> L:
        """Apply `function(ids, *labels)` to each block."""

    def gathered(self, function: Callable[[Whole, Array], Array], labels: L) -> L | None:
        """Apply `function` to the whole graph if that is in one block, or else return None."""


class Found(NamedTuple, Generic[L]):
    quality: float
    labels: L
    converged: bool = False


@dataclass(frozen=True)
class Effort:
    """Reiteration ends after `patience` passes in a row that each gain at most `tolerance`."""

    tolerance: float
    patience: int
    max_passes: int


def climb(level: Level[L], labels: L, seed: int, refine: bool, randomised: bool = False) -> L:
    """Move and contract until nothing merges: a pass of Leiden or, without `refine`, of Louvain.

    With `refine`, every merge follows an arc, so every community comes out connected.
    """
    projections: list[Callable[[L], L]] = []
    while True:
        rest = partial(climb, seed=seed, refine=refine, randomised=randomised)
        if not isinstance(level, Whole) and (done := level.gathered(rest, labels)) is not None:
            labels = done
            break
        seed = derive_seed(seed, "level")
        with progress.stage(f"level {len(projections) + 1}"):
            labels = level.move(labels, seed, randomised, _CLOSE if refine else _ROUGH)
            clusters = level.refine(labels, derive_seed(seed, "refine")) if refine else labels
            if clusters is None:
                labels = level.singletons()
                break
            n_before = level.n_nodes
            level, labels, project = level.contract(clusters, labels)
            projections.append(project)
            if level.n_nodes == n_before:
                break
    for project in reversed(projections):
        labels = project(labels)
    return labels


def start(name: str, level: Level[L], uncoupled: Level[L], n_layers: int, seed: int) -> Found[L]:
    """Find a first partition. No one start suits every ω."""
    alone = level.singletons()
    if name == "singletons":
        labels = climb(level.sharpened(_START_RESOLUTION), alone, seed, False)
    elif name == "summed":
        nodes = level.derive(partial(_node_ids, n_layers=n_layers))
        summed, alone, project = level.contract(nodes, nodes)
        labels = project(climb(summed.sharpened(_START_RESOLUTION), alone, seed, False))
    elif name == "layers":
        labels = match_layers(level, climb(uncoupled, alone, seed, False), n_layers)
    else:
        labels = climb(level, alone, seed, False, randomised=True)
    seed = derive_seed(seed, "settle")
    labels = level.move(climb(level, labels, seed, False), seed, False, _ROUGH)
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


def _node_ids(ids: Longs, n_layers: int) -> Array:
    return ids - ids % n_layers


def _piece_ids(ids: Longs, labels: Array, n_layers: int) -> Array:
    # A user's labels are hashes, which must make room for the layer.
    return labels.astype(np.int64) % (2**62 // n_layers) * n_layers + ids % n_layers


def _match(pieces: Whole, _: Array, n_layers: int) -> Array:
    return match_pieces(pieces.graph, pieces.ids % n_layers)
