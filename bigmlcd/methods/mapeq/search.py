"""The two-level search: a start, then fine and coarse tuning in turn."""

from dataclasses import replace

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq import limits
from bigmlcd.methods.mapeq.level import FlowLevel
from bigmlcd.methods.multilevel.climbing import Candidate, Patience, climb, climb_above
from bigmlcd.methods.multilevel.limits import CLOSE, ROUGH, SAMPLED_ROWS
from bigmlcd.methods.multilevel.moves import Rule

THOROUGH = Patience(
    limits.THOROUGH_PASS_SAVING, limits.THOROUGH_IDLE_PASSES, limits.THOROUGH_MOST_PASSES
)
QUICK = Patience(limits.QUICK_PASS_SAVING, 1, limits.QUICK_MOST_PASSES)


def start(level: FlowLevel, name: str, seed: int, given: Ints | None = None) -> Ints:
    """Climb from single state nodes, from whole nodes, or from the `given` partition."""
    with progress.stage(f"{name} start"):
        labels = given
        if name == "summed":
            nodes = level.move(level.nodes(), Rule(together=True, seed=seed), ROUGH)
            labels = climb_above(level, nodes.labels, None, seed, False)
        elif name == "singletons" or labels is None:
            labels = level.singletons()
        return climb(level, labels, seed, False)


def tune(level: FlowLevel, labels: Ints, seed: int, patience: Patience) -> Candidate:
    """Each pass moves single rows (fine tuning), then modules within modules (coarse tuning)."""
    return _tune(level, Candidate(level.quality(labels), labels), seed, patience)


def tune_large(level: FlowLevel, labels: Ints, seed: int) -> Candidate:
    """Tune communities of modularity. The first pass shows whether more would pay.

    A start from small modules takes several times as long, and wins only if these begin to split.
    """
    stride = limits.SAMPLE_STRIDE if level.n_rows > SAMPLED_ROWS else 1
    first = Candidate(level.quality(labels), labels)
    probing = Patience(QUICK.tolerance / stride, 1, 1)
    best = _tune(replace(level, stride=stride), first, seed, probing)
    if (best.quality - first.quality) * stride > limits.SPLITTING_SAVING * abs(first.quality):
        is_deep = level.terms.most_copies > limits.MOST_COPIES_ALONE
        labels = start(level, "summed" if is_deep else "singletons", seed)
        if (quality := level.quality(labels)) > best.quality:
            best = Candidate(quality, labels)
    return best if best.converged else _tune(level, best, derive_seed(seed, "again"), QUICK)


def _tune(level: FlowLevel, best: Candidate, seed: int, patience: Patience) -> Candidate:
    n_idle = 0
    for number in range(patience.most_passes):
        with progress.stage(f"pass {number + 1}"):
            pass_seed = derive_seed(seed, number)
            rule, least_saving = Rule(seed=pass_seed), patience.tolerance * level.stride / 10
            labels = level.move(best.labels, rule, CLOSE, least_saving).labels
            clusters = level.refine(labels, derive_seed(pass_seed, "refine"))
            labels = climb_above(level, labels, clusters, pass_seed, True)
            quality = level.quality(labels)
        n_idle = 0 if quality > best.quality + patience.tolerance else n_idle + 1
        if quality > best.quality:
            best = Candidate(quality, labels)
        if n_idle == patience.n_idle:
            return best._replace(converged=True)
    return best
