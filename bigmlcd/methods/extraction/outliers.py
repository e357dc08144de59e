"""Seeds for faint communities: the nodes that stand out in the leading eigenvectors.

A community may show in no single layer or neighbourhood, and yet in the sum of the layers. An
eigenvector of that sum's modularity matrix then gathers on it.
"""

import math

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import STATE_LOAD, Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Array, Csr, Longs, empty_csr, join, offsets
from bigmlcd.kernels.lanes import WIDTH
from bigmlcd.linalg.eigen import bytes_per_row, largest_eigenpairs
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.rows import lists
from bigmlcd.methods.extraction.search import BYTES_PER_ARC
from bigmlcd.methods.operators import modularity_matrix
from bigmlcd.metrics.model import Model


def outlying_nodes(engine: Engine, blocks: Blocks, model: Model, seed: int) -> Csr:
    """Return each tail of an eigenvector that is far heavier than a normal distribution's."""
    n_states, n_arcs = blocks.n_states, blocks.size - blocks.n_states
    # The solver's panels may take half of what the search has reserved.
    room = BYTES_PER_ARC * (n_arcs + STATE_LOAD * n_states) // 2
    fits = n_states * bytes_per_row(WIDTH, n_states) <= room
    if not (fits and tuning.FEWEST_ARCS_TO_DECOMPOSE <= n_arcs <= tuning.MOST_ARCS_TO_DECOMPOSE):
        return empty_csr(0)
    with progress.stage("decomposing"):
        matrix = modularity_matrix(engine, blocks, model.uncoupled()._replace(shared=True))
        pairs = largest_eigenpairs(matrix, WIDTH, seed, 1e-2, tuning.MOST_PRODUCTS)
    least, n_layers = tuning.OUTLYING / math.sqrt(n_states), blocks.network.n_layers
    by_block = engine.collect(_tails, blocks.parts, pairs.vectors, least, n_layers)
    tails = [join(pieces, np.int32) for pieces in zip(*by_block, strict=True)]
    by_chance = math.erfc(tuning.OUTLYING / math.sqrt(2)) / 2 * blocks.network.n_nodes
    heavy = [x for x in tails if len(x) > tuning.HEAVY_TAIL * max(by_chance, 2)]
    return lists(offsets(np.array([len(x) for x in heavy])), join(heavy, np.int32))


def _tails(block: Block, vectors: Array, least: float, n_layers: int) -> list[Longs]:
    nodes = block.keys // n_layers
    return [np.unique(nodes[sign * column > least]) for column in vectors.T for sign in (1, -1)]
