"""Move, coarsen and move again: the loop that modularity and the map equation share."""

from dataclasses import dataclass
from typing import NamedTuple

from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.multilevel.labels import by_cluster, look_up, renumber
from bigmlcd.methods.multilevel.level import Level
from bigmlcd.methods.multilevel.limits import CLOSE, ROUGH
from bigmlcd.methods.multilevel.moves import Rule


class Candidate(NamedTuple):
    """A partition that a search has found."""

    quality: float
    labels: Ints
    converged: bool = False


@dataclass(frozen=True)
class Patience:
    """Passes end after `n_idle` in a row that each gain at most `tolerance`."""

    tolerance: float
    n_idle: int
    most_passes: int


def climb(level: Level, labels: Ints, seed: int, refine: bool, randomised: bool = False) -> Ints:
    """Move and coarsen until nothing merges: a pass of Leiden or, without `refine`, of Louvain."""
    rule = Rule(randomised=randomised, seed=derive_seed(seed, "move"))
    labels = level.move(labels, rule, CLOSE if refine else ROUGH).labels
    clusters = level.refine(labels, derive_seed(seed, "refine")) if refine else None
    return climb_above(level, labels, clusters, seed, refine, randomised)


def climb_above(
    level: Level,
    labels: Ints,
    clusters: Ints | None,
    seed: int,
    refine: bool,
    randomised: bool = False,
) -> Ints:
    """Climb from the graph of the clusters, which by default are the communities."""
    if clusters is None or level.is_hardly_smaller(count_clusters(clusters)):
        clusters = labels
    n_clusters = count_clusters(clusters)
    if n_clusters == level.n_rows or level.would_grow(clusters, n_clusters):
        return labels
    coarse, start = level.contract(clusters, n_clusters), by_cluster(labels, clusters, n_clusters)
    found = climb(coarse, start, derive_seed(seed, "level"), refine, randomised)
    return renumber(look_up(found, clusters))[0]


def count_clusters(clusters: Ints) -> int:
    """Return the number of clusters, which are numbered from 0 without gaps."""
    return int(clusters.max()) + 1
