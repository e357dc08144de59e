"""The coupling between the state nodes of one block."""

import numpy as np

from bigmlcd.blocks.ghosted import Block
from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs, empty_csr
from bigmlcd.kernels.jit import lean
from bigmlcd.metrics.model import Model


def coupling_arcs(block: Block, model: Model) -> list[Csr]:
    """Return matrices whose sum is the symmetric ωC, for all but categorical coupling.

    Categorical coupling is a clique on each range of `block.node_ptr`, and is left implicit.
    """
    if model.explicit:
        matrices = [block.inter, block.inter_in] if model.inter_directed else [block.inter]
        factor = model.explicit / len(matrices)
        return [arcs._replace(weights=arcs.full_weights() * factor) for arcs in matrices]
    if not len(model.matrix.indices):
        return []
    state_in = np.full(len(model.gamma), -1, np.int32)
    counted = empty_csr(len(block.keys))
    n_arcs = _expand(block.node_ptr, block.layers, model.matrix, state_in, counted)
    arcs = Csr(counted.indptr, np.empty(n_arcs, np.int32), np.empty(n_arcs))
    _expand(block.node_ptr, block.layers, model.matrix, state_in, arcs)
    return [arcs]


def coupling_strength(block: Block, model: Model) -> Floats:
    """Return the row sums of ωC."""
    copies = np.diff(block.node_ptr)
    strength = model.categorical * np.repeat(copies - 1.0, copies)
    for arcs in coupling_arcs(block, model):
        strength += np.bincount(arcs.row_of_entries(), arcs.weights, len(strength))
    return strength


@lean
def _expand(node_ptr: Longs, layers: Ints, matrix: Csr, state_in: Ints, arcs: Csr) -> int:
    """Count the arcs that a layer matrix gives, and write them if `arcs` has room."""
    count = 0
    for node in range(len(node_ptr) - 1):
        states = range(node_ptr[node], node_ptr[node + 1])
        for state in states:
            state_in[layers[state]] = state
        for state in states:
            for cell in range(matrix.indptr[layers[state]], matrix.indptr[layers[state] + 1]):
                other = state_in[matrix.indices[cell]]
                if other >= 0:
                    if len(arcs.indices):
                        arcs.indices[count], arcs.weights[count] = other, matrix.weights[cell]
                    count += 1
            arcs.indptr[state + 1] = count
        for state in states:
            state_in[layers[state]] = -1
    return count
