"""Modularity clustering for the methods that hold their values by block."""

from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Array
from bigmlcd.methods.leiden.driver import maximise
from bigmlcd.metrics.model import Model


def cluster_blocks(
    engine: Engine, blocks: Blocks, model: Model, seed: int, initial: Parts[Array] | None = None
) -> Parts[Array]:
    """Return a label for each state node of each block, from one trial of `leiden`."""
    return maximise(engine, blocks, model, seed, initial=initial).labels
