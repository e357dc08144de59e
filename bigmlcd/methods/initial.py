"""A user's partition as the start of a search."""

import numpy as np

from bigmlcd.engine.arrays import Longs
from bigmlcd.engine.core import Engine
from bigmlcd.engine.progress import log
from bigmlcd.engine.tasks import Parts
from bigmlcd.formats.partitions import open_partition
from bigmlcd.store.blocks import Block, Blocks
from bigmlcd.store.build import piece_rows
from bigmlcd.store.labels import join_labels


def initial_labels(engine: Engine, blocks: Blocks, partition: object) -> Parts[Longs]:
    """State nodes that the partition leaves out start alone."""
    source = open_partition(partition, piece_rows(engine.plan))
    joined = join_labels(engine, blocks, source)
    if joined.n_unknown_rows:
        log.warning("%s: %d rows name no state node.", source.name, joined.n_unknown_rows)
    if joined.n_unlabelled:
        log.info("%d state nodes are not in %s, and start alone.", joined.n_unlabelled, source.name)
    return engine.map(_complete, blocks.parts, joined.labels)


def _complete(block: Block, labels: Longs) -> Longs:
    return np.where(labels < 0, block.keys, labels)
