"""Kernels that read a block's full marginals between sweeps."""

import numpy as np

from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.lanes import QUAD, Singles, load_quad, quad, store
from bigmlcd.methods.bp.graph import Graph, state_nodes_of


@lean
def spread(graph: Graph, marginals: Singles, messages: Singles) -> None:
    """Fill the slots as if a sweep had sent each variable's marginal along all its arcs."""
    n_quads = marginals.shape[1] // QUAD
    for i in range(len(marginals)):
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            for t in range(n_quads):
                store(
                    messages, graph.slots[arc] * n_quads + t, load_quad(marginals, i * n_quads + t)
                )


@lean
def add_volumes(graph: Graph, marginals: Singles, volumes: Floats) -> None:
    """Add Σ d_i ψ_t(i), the block's part of θ, to each layer's row."""
    for i in range(len(marginals)):
        for j in state_nodes_of(graph, i):
            layer, strength = graph.layers[j], np.float64(graph.strength[j])
            for t in range(marginals.shape[1]):
                volumes[layer, t] += strength * marginals[i, t]


@lean
def add_distances(marginals: Singles, batch: Singles, distances: Floats) -> None:
    """Add Σ_i (ψ_s − ψ_t)² to each cell, and Σ_i ψ_t² to a last row. `batch` starts as zeros."""
    n_states, width = marginals.shape
    n_quads = width // QUAD
    for i in range(n_states):
        for s in range(width + 1):
            own = quad(marginals[i, s]) if s < width else quad(0.0)
            for t in range(n_quads):
                gap = load_quad(marginals, i * n_quads + t) - own
                store(batch, s * n_quads + t, load_quad(batch, s * n_quads + t) + gap * gap)
        if i % 1024 == 1023 or i == n_states - 1:
            for s in range(width + 1):
                for t in range(width):
                    distances[s, t] += batch[s, t]
                    batch[s, t] = 0
