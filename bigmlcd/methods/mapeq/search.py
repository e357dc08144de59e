"""The two-level search: a start, then fine and coarse tuning in turn."""

from dataclasses import replace

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq import limits
from bigmlcd.methods.mapeq.level import FlowLevel
from bigmlcd.methods.multilevel.climbing import Candidate, Patience, climb, climb_above
from bigmlcd.methods.multilevel.labels import count_nodes
from bigmlcd.methods.multilevel.limits import CLOSE, ROUGH, SAMPLED_ROWS
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.methods.multilevel.trials import by_quality

THOROUGH = Patience(
    limits.THOROUGH_PASS_SAVING, limits.THOROUGH_IDLE_PASSES, limits.THOROUGH_MOST_PASSES
)
QUICK = Patience(limits.QUICK_PASS_SAVING, 1, limits.QUICK_MOST_PASSES)
ONE_PASS = replace(QUICK, most_passes=1)


def start(level: FlowLevel, name: str, seed: int, given: Ints | None = None) -> Ints:
    """Climb from single state nodes, whole nodes, clusters within layers, or `given` labels."""
    with progress.stage(f"{name} start"):
        labels = given
        if name == "summed":
            nodes = level.move(level.nodes(), Rule(together=True, seed=seed), ROUGH)
            labels = climb_above(level, nodes.labels, None, seed, False)
        elif name == "layers":
            # Otherwise a node's state nodes join first, even those of layers that are unlike.
            layers = level.graph.value.layers
            apart = replace(level, homes=layers, exits=np.zeros(layers.max() + 1))
            clusters = apart.move(level.singletons(), Rule(seed=seed), ROUGH).labels
            labels = climb_above(level, clusters, None, seed, False)
        elif name == "singletons" or labels is None:
            labels = level.singletons()
        return climb(level, labels, seed, False)


def other_starts(level: FlowLevel) -> list[str]:
    """Name the starts that suit a network, besides those from modularity."""
    copies = level.terms.most_copies
    if copies == 1:
        return ["singletons"]
    is_deep = copies > limits.MOST_COPIES_ALONE and not level.arcs.is_resident
    return ["summed"] if is_deep else ["layers", "singletons", "summed"]


def tune(level: FlowLevel, labels: Ints, seed: int, patience: Patience) -> Candidate:
    """Each pass moves single rows (fine tuning), then modules within modules (coarse tuning)."""
    return _tune(level, Candidate(level.quality(labels), labels), seed, patience)


def tune_large(
    level: FlowLevel, labels: Ints, seed: int, one_module: float, has_tried_layers: bool
) -> Candidate:
    """Tune communities of modularity. The first pass shows whether more would pay.

    Other starts take several times as long. They win only if these modules begin to split,
    describe the walk hardly better than one module does, or differ much between layers.
    """
    stride = limits.SAMPLE_STRIDE if level.n_rows > SAMPLED_ROWS else 1
    first = Candidate(level.quality(labels), labels)
    found, fine = _tune_once(replace(level, stride=stride), labels, seed, 0, QUICK)
    fine = min(fine, found.quality - first.quality)  # Moves at the same time overstate it.
    coarse = found.quality - first.quality - fine
    # Fine tuning has gone on until a sweep saved next to nothing, so only splits call for more.
    best = max(first, found, key=by_quality)._replace(converged=coarse <= QUICK.tolerance)
    saving = coarse * stride + fine * limits.FINE_SAVING_SHARE
    is_splitting = saving > limits.SPLITTING_SAVING * -first.quality
    is_weak = -best.quality > (1 - limits.LEAST_COMPRESSION) * one_module
    if is_splitting or is_weak or (not has_tried_layers and _layers_differ(level, best.labels)):
        for name in other_starts(level)[:2]:
            labels = start(level, name, seed)
            if (quality := level.quality(labels)) > best.quality:
                best = Candidate(quality, labels)
            if -quality > (1 + limits.HOPELESS_EXCESS) * min(-best.quality, one_module):
                break
    return best if best.converged else _tune(level, best, derive_seed(seed, "again"), QUICK)


def _layers_differ(level: FlowLevel, labels: Ints) -> bool:
    n_nodes = np.count_nonzero(np.diff(level.node_ptr))
    n_further = count_nodes(level.node_ptr, labels).sum() - n_nodes
    return bool(n_further > limits.MOST_FURTHER_MODULES * (level.n_rows - n_nodes))


def _tune(level: FlowLevel, best: Candidate, seed: int, patience: Patience) -> Candidate:
    n_idle = 0
    for number in range(patience.most_passes):
        found, _ = _tune_once(level, best.labels, seed, number, patience)
        n_idle = 0 if found.quality > best.quality + patience.tolerance else n_idle + 1
        best = max(best, found, key=by_quality)
        if n_idle == patience.n_idle:
            return best._replace(converged=True)
    return best


def _tune_once(
    level: FlowLevel, labels: Ints, seed: int, number: int, patience: Patience
) -> tuple[Candidate, float]:
    """Make one pass. Also return the bits that its fine tuning saved."""
    with progress.stage(f"pass {number + 1}"):
        seed = derive_seed(seed, number)
        labels, saved = level.move(labels, Rule(seed=seed), CLOSE, patience.tolerance / 2)
        clusters = level.refine(labels, derive_seed(seed, "refine"))
        if clusters is not None or saved > limits.REGROUPING_SAVING:
            labels = climb_above(level, labels, clusters, seed, True)
        return Candidate(level.quality(labels), labels), saved
