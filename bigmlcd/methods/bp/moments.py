"""Kernels that read a block's marginals between sweeps."""

import numpy as np

from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.bp.kernels import Graph
from bigmlcd.methods.bp.lanes import LANES, Singles, load, splat, store


@lean
def spread(graph: Graph, marginals: Singles, messages: Singles) -> None:
    """Fill the slots as if a sweep had sent each state node's marginal along all its arcs."""
    width = marginals.shape[1]
    for i in range(len(marginals)):
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            for t in range(0, width, LANES):
                store(messages, graph.slots[arc] * width + t, load(marginals, i * width + t))


@lean
def add_volumes(graph: Graph, marginals: Singles, volumes: Floats) -> None:
    """Add Σ d_i ψ_t(i), the block's part of θ, to each layer's row."""
    for i in range(len(marginals)):
        row, strength = volumes[graph.layers[i]], np.float64(graph.strength[i])
        for t in range(marginals.shape[1]):
            row[t] += strength * marginals[i, t]


@lean
def add_distances(marginals: Singles, batch: Singles, distances: Floats) -> None:
    """Add Σ_i (ψ_s − ψ_t)² to each cell, and Σ_i ψ_t² to a last row. `batch` starts as zeros."""
    n_states, width = marginals.shape
    for i in range(n_states):
        for s in range(width + 1):
            own = splat(marginals[i, s]) if s < width else splat(0.0)
            for t in range(0, width, LANES):
                gap = load(marginals, i * width + t) - own
                store(batch, s * width + t, load(batch, s * width + t) + gap * gap)
        if i % 1024 == 1023 or i == n_states - 1:
            for s in range(width + 1):
                for t in range(width):
                    distances[s, t] += batch[s, t]
                    batch[s, t] = 0
