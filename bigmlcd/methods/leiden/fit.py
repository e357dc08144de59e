"""Tell, from a sample of the arcs, whether a partition leaves some layers unexplained.

If the layers agree on clear communities, the quickest start finds them. A poor fit is the sign that
other starts are worth their time.
"""

import numpy as np

from bigmlcd.blocks.streamed import AHEAD, ArcBlock
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Floats, Ints
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.methods.leiden import limits
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.leiden.volumes import Rows
from bigmlcd.methods.multilevel.climbing import count_clusters
from bigmlcd.methods.multilevel.labels import count_labels
from bigmlcd.methods.multilevel.moves import open_node, run_of, weight_of


def fits_poorly(level: ModularityLevel, labels: Ints) -> bool:
    return unexplained_share(level, labels) > limits.MOST_UNEXPLAINED


def unexplained_share(level: ModularityLevel, labels: Ints) -> float:
    """Return the share of the weight that lies in layers with little more inside the communities
    than chance gives."""
    factors = level.uncoupled().terms.factors
    inside, total = np.sum(level.arcs.collect(_sample, level.graph, factors, Shared(labels)), 0)
    chance = np.square(count_labels(labels, count_clusters(labels)) / len(labels)).sum()
    is_poor = inside <= total * (chance + limits.POOR_FIT * (1 - chance))
    return float(total[is_poor].sum() / (total.sum() or 1.0))


def _sample(block: ArcBlock, rows: Rows, factors: Floats, labels: Ints) -> Floats:
    sums = np.zeros((2, len(factors)))
    _sum_by_layer(block, block.places(0), rows, factors, labels, sums)
    return sums


@lean
def _sum_by_layer(
    block: ArcBlock, places: Ints, rows: Rows, factors: Floats, labels: Ints, sums: Floats
) -> None:
    """Sum each layer's positive weight inside communities, and in all, in whole numbers."""
    n_runs, last = factors.shape[1], np.uint64(len(block.indices) - 1)
    for place in places:
        node = open_node(block, rows.node_ptr, place)
        for row in range(node.first, node.stop):
            layer = rows.layers[row]
            for run in range(n_runs):
                for arc in run_of(block, node, row, run, n_runs):
                    prefetch(labels, block.indices[min(arc + np.uint64(AHEAD), last)])
                    weight = np.rint(max(weight_of(block, arc) * factors[layer, run, 0], 0.0))
                    sums[0, layer] += weight * (labels[block.indices[arc]] == labels[row])
                    sums[1, layer] += weight
