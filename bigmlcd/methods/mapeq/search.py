"""The two-level search: starts, then fine and coarse tuning in turn."""

from dataclasses import replace
from functools import partial

from bigmlcd import progress
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq.level import FlowLevel
from bigmlcd.methods.multilevel.climbing import Effort, Found, climb
from bigmlcd.methods.multilevel.spread import Labels, node_ids

_SPLITTING_GAIN = 0.01


def start(level: FlowLevel, name: str, given: Labels | None, seed: int) -> Found[Labels]:
    """Climb from single state nodes, from whole nodes, or from the `given` partition."""
    if name == "given" and given is not None:
        labels = climb(level, given, seed, False)
    elif name == "summed":
        nodes = level.derive(partial(node_ids, n_layers=level.n_layers))
        summed, alone, project = level.contract(nodes, nodes)
        labels = climb(level, project(climb(summed, alone, seed, False)), seed, False)
    else:
        labels = climb(level, level.singletons(), seed, False)
    return Found(level.quality(labels), labels)


def probe(level: FlowLevel, given: Labels, seed: int, effort: Effort) -> Found[Labels]:
    """Tune a given partition, but stop, unconverged, if a pass shows that modules are smaller.

    Otherwise a start from small modules would take several times as long, and lose.
    """
    first = start(level, "given", given, seed)
    found = tune(level, first, seed, replace(effort, max_passes=1))
    if found.converged or found.quality - first.quality > _SPLITTING_GAIN * abs(first.quality):
        return found
    return tune(level, found, derive_seed(seed), effort)


def tune(level: FlowLevel, best: Found[Labels], seed: int, effort: Effort) -> Found[Labels]:
    """Each pass moves single nodes (fine tuning), then modules within modules (coarse tuning)."""
    n_idle = 0
    for number in range(effort.max_passes):
        with progress.stage(f"pass {number + 1}"):
            labels = climb(level, best.labels, derive_seed(seed, number), True)
            quality = level.quality(labels)
        n_idle = 0 if quality > best.quality + effort.tolerance else n_idle + 1
        if quality > best.quality:
            best = Found(quality, labels)
        if n_idle == effort.patience:
            return best._replace(converged=True)
    return best
