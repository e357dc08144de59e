"""What the paper reports about a partition: its table 1 and figure 5."""

from dataclasses import replace
from typing import Any

import numpy as np

from bigmlcd.blocks.streamed import Stream
from bigmlcd.kernels.arrays import Floats, Ints, Longs
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.mapeq.dynamics import Dynamics
from bigmlcd.methods.mapeq.flow import compute_flow
from bigmlcd.methods.mapeq.kernels import plogp
from bigmlcd.methods.mapeq.level import FlowLevel, Homes, state_level
from bigmlcd.methods.multilevel.labels import count_nodes

# The matrix of similarities goes in the summary, which should stay small.
MOST_LAYERS_COMPARED = 256


def describe_modules(stream: Stream, modules: Homes) -> dict[str, Any]:
    (node_ptr, layers), n_layers = stream.states, stream.network.n_layers
    n_nodes, similarity = np.count_nonzero(np.diff(node_ptr)), None
    if n_layers <= MOST_LAYERS_COMPARED:
        present, together = np.zeros((2, n_layers, n_layers), np.int64)
        _count_pairs(node_ptr, layers, modules.labels, present, together)
        present, together = (x + np.triu(x, 1).T for x in (present, together))
        shares = np.round(together / np.maximum(present, 1), 6)
        similarity = np.where(present > 0, shares, np.array(None)).tolist()
    return {
        "effective_module_size": float(n_nodes * 2 ** plogp(modules.visits).sum()),
        "assignments_per_node": float(count_nodes(node_ptr, modules.labels).sum() / n_nodes),
        "layer_similarity": similarity,
    }


def gains(
    stream: Stream, level: FlowLevel, dynamics: Dynamics, layer_weights: Floats, labels: Ints
) -> dict[str, float | None]:
    """Compare with the same modules under a walker that is free to change layer at every step."""
    relaxed = replace(dynamics, between="relax", relax_rate=1.0, relax_limit=None)
    free = state_level(level.arcs, *compute_flow(stream, level.arcs, relaxed, layer_weights))
    own, other = level.as_homes(labels), free.as_homes(labels)
    staying, length = 1 - other.exits.sum(), other.parent_costs.sum()
    return {
        "persistence_gain": float((1 - own.exits.sum()) / staying - 1) if staying > 0 else None,
        "compression_gain": float(1 - own.parent_costs.sum() / length) if length > 0 else None,
    }


def explain_one_module(level: FlowLevel, rivals: list[Ints], one_module: float) -> str:
    """Say why no partition was shorter than one module, with the best of `rivals` to show it."""
    modules = min(map(level.as_homes, rivals), key=lambda homes: homes.parent_costs.sum())
    advice = "Try --method leiden, which divides any network"
    if level.terms.most_copies > 1:
        advice = "Try a lower --relax-rate, or --method leiden, which divides any network"
    if len(modules.exits) == 1:
        return f"The shortest code is one module: modularity finds no groups either. {advice}."
    return (
        f"The shortest code is one module, of {one_module:.4g} bits. The {len(modules.exits):,} "
        f"communities that modularity finds take {modules.parent_costs.sum():.4g} bits, because "
        f"the walker leaves them on {modules.exits.sum():.0%} of its steps. {advice}."
    )


@lean
def _count_pairs(
    node_ptr: Ints, layers: Ints, labels: Ints, present: Longs, together: Longs
) -> None:
    """Count the nodes that are in each two layers, and those that have one module in both."""
    for node in range(len(node_ptr) - 1):
        for row in range(node_ptr[node], node_ptr[node + 1]):
            for other in range(row, node_ptr[node + 1]):
                present[layers[row], layers[other]] += 1
                together[layers[row], layers[other]] += labels[row] == labels[other]
