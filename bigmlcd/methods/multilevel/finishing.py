"""From the trials' partitions to a method's outcome: choose one, enlarge it, and number it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.streamed import Stream
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Array, Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.initial import layer_digests
from bigmlcd.methods.multilevel.climbing import Candidate, count_clusters
from bigmlcd.methods.multilevel.consensus import Ballots
from bigmlcd.methods.multilevel.labels import Ranked, count_nodes, look_up, rank_labels
from bigmlcd.methods.multilevel.level import Level
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.methods.multilevel.trials import by_quality
from bigmlcd.methods.outcome import Coded, Outcome, describe_sizes, stream_table
from bigmlcd.methods.parameters import MoveParameters
from bigmlcd.methods.tracking import Tracked
from bigmlcd.store.arrow import from_numpy


class Chosen(NamedTuple):
    ranked: Ranked
    #: Keys for the summary, and further columns for the table.
    facts: dict[str, Any]
    columns: dict[str, Array]


def choose(
    engine: Engine,
    level: Level,
    candidates: Iterable[Candidate],
    parameters: MoveParameters,
    mend: Callable[[Ints], Ints] | None = None,
) -> Chosen:
    """Take the best trial or their consensus, which `mend` may repair, and apply `--min-size`."""
    ballots, columns = None, {}
    if parameters.consensus:
        ballots = Ballots(engine, candidates)
        with progress.stage("consensus"):
            labels, converged = ballots.agreed(level.pins), ballots.converged
            labels = mend(labels) if mend else labels
    else:
        _, labels, converged = max(candidates, key=by_quality)
    facts: dict[str, Any] = {"converged": converged}
    if parameters.min_size > 1:
        with progress.stage("joining small communities"):
            labels, facts["n_undersized"] = enlarge(
                level, labels, parameters.min_size, parameters.seed
            )
    if ballots is not None:
        columns["confidence"] = ballots.confidence(labels)
        facts["mean_confidence"] = float(columns["confidence"].mean())
    return Chosen(rank_labels(labels), facts, columns)


def enlarge(level: Level, labels: Ints, min_size: int, seed: int) -> tuple[Ints, int]:
    """Let each community of too few nodes join the neighbour that costs least, until none can.

    Also return how many are still too small: those that are fixed, or that have no neighbour.
    """
    coarse, merged = level, labels
    while (is_small := count_nodes(level.node_ptr, labels) < min_size).any():
        coarse, seed = coarse.contract(merged, len(is_small)), derive_seed(seed, "enlarge")
        alone = np.arange(len(is_small), dtype=np.int32)
        rule = Rule(lone_only=True, forced=True, seed=seed)
        merged = coarse.move(alone, rule, tolerance=1.0, frozen=~is_small).labels
        if count_clusters(merged) == len(is_small):
            progress.log.warning(
                "%d communities have fewer than %d nodes, and are fixed or have no neighbour.",
                is_small.sum(), min_size,
            )  # fmt: skip
            break
        labels = look_up(merged, labels)
    return labels, int(is_small.sum())


def make_outcome(
    stream: Stream,
    chosen: Chosen,
    tracked: Tracked,
    facts: dict[str, Any],
    **columns: Array | Coded,
) -> Outcome:
    """Add a method's own `facts` and `columns` to those that every search by moves gives."""
    labels, sizes = chosen.ranked
    communities = Coded(from_numpy(tracked.numbers), labels)
    columns = {"community": communities, **columns, **chosen.columns}
    table = stream_table(stream.network, stream.states, **columns)
    summary = describe_sizes(sizes) | facts | chosen.facts | tracked.summary
    summary |= {"n_blocks": len(stream.blocks), "layer_digests": layer_digests(stream.network)}
    return Outcome(summary, {"communities": table, **tracked.tables})
