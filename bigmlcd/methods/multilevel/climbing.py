"""Move and coarsen: the loop that modularity and the map equation share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from bigmlcd import progress
from bigmlcd.kernels.arrays import Array
from bigmlcd.kernels.randomness import derive_seed

L = TypeVar("L")

# The tolerances of local moves, in a pass without refinement and in one with it.
ROUGH, _CLOSE = 5e-2, 1e-2


class Level(Protocol[L]):
    """A graph, with the operations on its labels `L`."""

    @property
    def n_nodes(self) -> int: ...

    @property
    def is_in_task(self) -> bool:
        """Whether the graph is one block, and this code runs in the task that holds it."""

    def singletons(self) -> L: ...

    def move(self, labels: L, seed: int, randomised: bool, tolerance: float) -> L:
        """Move single nodes, until a sweep adds under `tolerance` of what all sweeps gained."""

    def refine(self, labels: L, seed: int) -> L | None:
        """Split the communities into clusters. None makes each node a community, and ends."""

    def contract(self, clusters: L, labels: L) -> tuple[Self, L, Callable[[L], L]]:
        """Return the graph of the clusters, their labels, and the way back to these nodes."""

    def quality(self, labels: L) -> float:
        """Return the objective, up to a positive factor and a constant for each level."""

    def derive(self, function: Callable[..., Array], *labels: L) -> L:
        """Apply `function(ids, *labels)` to each block."""

    def gathered(self, function: Callable[[Any, Any], Any], labels: L) -> L | None:
        """Run `function(level, labels)` in one task if the graph is one block, or return None."""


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

    If refinement merges along arcs only, every community comes out connected.
    """
    projections: list[Callable[[L], L]] = []
    while True:
        rest = partial(climb, seed=seed, refine=refine, randomised=randomised)
        if not level.is_in_task and (done := level.gathered(rest, labels)) is not None:
            labels = done
            break
        seed = derive_seed(seed, "level")
        with progress.stage(f"level {len(projections) + 1}"):
            labels = level.move(labels, seed, randomised, _CLOSE if refine else ROUGH)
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
