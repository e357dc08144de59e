"""The modularity of many starts in one pass over the arcs."""

from collections.abc import Sequence

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.methods.mbo import kernels
from bigmlcd.methods.mbo.kernels import Thresholding
from bigmlcd.methods.mbo.tiles import Tiles, apply_rules
from bigmlcd.metrics.coupling import coupling_arcs, coupling_strength
from bigmlcd.metrics.model import Model

# A state node's labels fill one cache line.
_MOST_TOGETHER = 32
# The volumes that one block may report.
_MOST_VOLUMES = 2**19


def score_rules(
    engine: Engine, blocks: Blocks, model: Model, tiles: Parts[Tiles], rules: Sequence[Thresholding]
) -> list[float]:
    n_labels = max(int(rule.communities[-1]) for rule in rules) + 1
    size = min(max(_MOST_VOLUMES // (n_labels * len(model.gamma)), 1), _MOST_TOGETHER)
    scores = []
    for first in range(0, len(rules), size):
        labels, mail, _ = engine.step(_publish, blocks.parts, tiles, rules[first : first + size])
        tallies = engine.collect(_tally, blocks.parts, labels, mail, model, n_labels)
        del labels, mail
        inside, volumes, total = (sum(column) for column in zip(*tallies, strict=True))
        expected = np.einsum("l,lsc,lsc->s", model.null_factors, volumes, volumes)
        scores += ((inside - expected) / (total or 1.0)).tolist()
    return scores


def _publish(block: Block, tiles: Tiles, rules: Sequence[Thresholding]) -> Out:
    labels = np.ascontiguousarray(apply_rules(tiles, rules).T)
    return Out(labels, block.halo.outbox(labels))


def _tally(
    block: Block, own: Array, inbox: dict[int, Array], model: Model, n_labels: int
) -> tuple[Floats, Floats, float]:
    """Return each start's weight inside communities and its volumes, and the total strength."""
    labels, n_starts = with_ghosts(own, inbox), own.shape[1]
    # The strengths count a self-loop twice, and the arcs once.
    held = block.arcs.weights.sum() if len(block.arcs.weights) else len(block.arcs.indices)
    inside = np.full(n_starts, block.strength.sum() - held)
    for arcs in (block.arcs, *coupling_arcs(block, model)):
        kernels.add_weight_inside(arcs, labels, inside)
    if model.categorical:
        seen = np.zeros(n_labels, np.int64)
        kernels.add_copies_together(block.node_ptr, labels, float(model.categorical), seen, inside)
    volumes = np.zeros((len(model.gamma), n_starts, n_labels))
    kernels.add_volumes(block.layers, block.strength, labels, volumes)
    return inside, volumes, float(block.strength.sum() + coupling_strength(block, model).sum())
