"""What the paper reports about a partition: its table 1 and figure 5."""

from dataclasses import replace
from typing import Any

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Array, Floats, Longs, number_keys
from bigmlcd.methods.mapeq.kernels import plogp
from bigmlcd.methods.mapeq.level import Homes, state_level
from bigmlcd.metrics.flow import Dynamics, compute_flow

# The matrix of similarities goes in the summary, which should stay small.
MOST_LAYERS_COMPARED = 256


def describe_modules(engine: Engine, blocks: Blocks, modules: Homes) -> dict[str, Any]:
    n_layers = blocks.network.n_layers
    counts = engine.collect(_count_overlaps, blocks.parts, modules.labels, n_layers)
    n_nodes, n_assignments, present, together = (
        sum(column) for column in zip(*counts, strict=True)
    )
    similarity = None
    if n_layers <= MOST_LAYERS_COMPARED:
        shares = np.round(together / np.maximum(present, 1), 6)
        similarity = np.where(present > 0, shares, np.array(None)).tolist()
    return {
        "effective_module_size": float(n_nodes * 2 ** plogp(modules.visits).sum()),
        "assignments_per_node": n_assignments / n_nodes,
        "layer_similarity": similarity,
    }


def gains(
    engine: Engine, blocks: Blocks, dynamics: Dynamics, modules: Homes, codelength: float
) -> dict[str, float | None]:
    """Compare with the same modules under a walker that is free to change layer at every step."""
    relaxed = replace(dynamics, between="relax", relax_rate=1.0, relax_limit=None)
    level = state_level(engine, blocks, compute_flow(engine, blocks, relaxed))
    staying, length = 1 - level.as_homes(modules.labels).exits.sum(), -level.quality(modules.labels)
    return {
        "persistence_gain": float((1 - modules.exits.sum()) / staying - 1) if staying > 0 else None,
        "compression_gain": 1 - codelength / length if length > 0 else None,
    }


def _count_overlaps(block: Block, labels: Longs, n_layers: int) -> tuple[int, int, Array, Array]:
    _, nodes = number_keys(block.keys // n_layers)
    modules, places = number_keys(labels)
    assignments, groups = number_keys(nodes.astype(np.int64) * len(modules) + places)
    pairs = [_layer_pairs(rows, block.layers, n_layers) for rows in (nodes, groups)]
    return int(nodes.max(initial=-1)) + 1, len(assignments), pairs[0], pairs[1]


def _layer_pairs(groups: Array, layers: Array, n_layers: int) -> Floats:
    """Count, for each two layers, the groups that have a state node in both."""
    from scipy.sparse import csr_array

    if n_layers > MOST_LAYERS_COMPARED or not len(groups):
        return np.zeros(1)
    members = csr_array((np.ones(len(groups)), (groups, layers)), (groups.max() + 1, n_layers))
    return np.asarray((members.T @ members).toarray())
