"""A user's partition as the start of a search."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.blocks.labels import join_labels
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import Longs
from bigmlcd.methods.tracking import Earlier
from bigmlcd.progress import log
from bigmlcd.store.build.importing import piece_rows


@dataclass(frozen=True)
class EarlierResult:
    """An initial partition that is a result of bigmlcd, whose community numbers should last."""

    name: str
    table: object
    next_number: int
    method: str
    parameters: dict[str, Any]


class Initial(NamedTuple):
    labels: Parts[Longs]
    earlier: Earlier | None


def initial_labels(engine: Engine, blocks: Blocks, partition: object) -> Initial:
    """A state node that the partition leaves out starts with its node's state node in the nearest
    earlier layer, or else alone."""
    result = partition if isinstance(partition, EarlierResult) else None
    source = open_partition(
        result.table if result else partition, piece_rows(engine.plan), blocks.network
    )
    joined = join_labels(engine, blocks, source)
    if joined.n_unknown_rows:
        log.warning("%s: %d rows name no state node.", source.name, joined.n_unknown_rows)
    if joined.n_unlabelled:
        log.info("%d state nodes are not in the initial partition.", joined.n_unlabelled)
    labels = engine.map(_complete, blocks.parts, joined.labels)
    return Initial(labels, Earlier(joined.labels, result.next_number) if result else None)


def _complete(block: Block, labels: Longs) -> Longs:
    states = np.arange(len(labels))
    nearest = np.maximum.accumulate(np.where(labels < 0, -1, states))
    is_own = nearest >= np.repeat(block.node_ptr[:-1], np.diff(block.node_ptr))
    # Past every number and hash that a label can be.
    return np.where(is_own, labels[nearest], 2**62 + block.keys)
