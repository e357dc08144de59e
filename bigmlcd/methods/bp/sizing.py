"""Size the problem with a quick clustering: how many states, and a few anchors for each."""

from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Array, Longs
from bigmlcd.kernels.randomness import uniforms
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.sparse import SparseMarginals, leaning_to
from bigmlcd.methods.leiden.bridge import cluster_blocks
from bigmlcd.methods.outcome import rank_communities
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import modularity


class Clustering(NamedTuple):
    #: Numbered from 0, largest first.
    communities: Parts[Longs]
    sizes: Longs
    modularity: float
    #: Whether nodes are in several layers, and mostly in one community throughout.
    is_persistent: bool

    @property
    def n_states(self) -> int:
        """The communities that are worth a state: all but specks, where those are costly."""
        from_here_on = np.cumsum(self.sizes[::-1])
        if from_here_on[-1] < tuning.COSTLY_STATE_NODES or len(self.sizes) > tuning.FEW_STATES:
            return len(self.sizes)
        return int(np.count_nonzero(from_here_on > tuning.SPECK_SHARE * from_here_on[-1]))


def cluster(engine: Engine, blocks: Blocks, model: Model, seed: int) -> Clustering:
    with progress.stage("sizing"):
        communities, sizes, _ = rank_communities(
            engine, cluster_blocks(engine, blocks, model, seed)
        )
        n_alike, n_copies = np.sum(engine.collect(_count_alike, blocks.parts, communities), axis=0)
        score = modularity(engine, blocks, model, communities)
    return Clustering(communities, sizes, score, bool(n_alike > tuning.PERSISTENT_SHARE * n_copies))


def anchored(
    block: Block, communities: Longs, sizes: Longs, q: int, share: float, seed: int
) -> SparseMarginals:
    """Let a `share` of the nodes of the q largest communities lean to them, and no other node."""
    copies = np.diff(block.node_ptr)
    first_states = np.repeat(block.node_ptr[:-1], copies)
    least = tuning.FEWEST_ANCHORS * np.repeat(copies, copies) / sizes[communities]
    is_anchor = uniforms(seed, block.keys[first_states]) < np.maximum(least, share)
    is_anchor &= communities < q
    return leaning_to(communities * is_anchor, tuning.ANCHOR_EXCESS * is_anchor, q)


def _count_alike(block: Block, communities: Array) -> tuple[int, int]:
    """Count the state nodes after a node's first that share its community, and all of those."""
    copies = np.diff(block.node_ptr)
    n_alike = np.count_nonzero(communities == communities[np.repeat(block.node_ptr[:-1], copies)])
    n_nodes = int(np.count_nonzero(copies))
    return int(n_alike) - n_nodes, len(communities) - n_nodes
