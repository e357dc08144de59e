"""The modularity matrix M and the balanced Laplacian L + K of an undirected network, by block.

Under shared coupling, both are restricted to the vectors that are equal on a node's state nodes.
"""

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import Csr, Floats, empty_csr, offsets
from bigmlcd.kernels.jit import lean
from bigmlcd.linalg.operator import Operator, OperatorTerms
from bigmlcd.linalg.precision import for_rows
from bigmlcd.linalg.strips import cut_strips
from bigmlcd.metrics.coupling import coupling_arcs, coupling_strength
from bigmlcd.metrics.model import Model


def modularity_matrix(engine: Engine, blocks: Blocks, model: Model) -> Operator:
    """M = A + ωC − Σ_l (γ_l / 2m_l) d_l d_lᵀ, so that Q = tr(UᵀMU) / 2μ."""
    return _operator(engine, blocks, model, model.null_factors, degree_share=0.0)


def negated_laplacian(engine: Engine, blocks: Blocks, model: Model) -> Operator:
    """−(L + K), where L is the Laplacian of A + ωC and K = Σ_l (γ_l / m_l) d_l d_lᵀ."""
    return _operator(engine, blocks, model, 2 * model.null_factors, degree_share=1.0)


def deformed_laplacian(engine: Engine, blocks: Blocks, model: Model) -> Operator:
    """−(L + K) with the diagonal of L divided by the root of the mean degree, as in the Bethe
    Hessian. Its leading eigenvectors do not gather on the nodes of low degree."""
    mean_degree = max(blocks.size / blocks.n_states - 1, 1)
    return _operator(engine, blocks, model, 2 * model.null_factors, mean_degree**-0.5)


def _operator(
    engine: Engine, blocks: Blocks, model: Model, factors: Floats, degree_share: float
) -> Operator:
    if model.directed.any() or model.inter_directed:
        raise ValueError("A symmetric operator needs symmetrised blocks.")
    terms, _, reports = engine.step(_terms, blocks.parts, model, degree_share)
    sizes, least, strongest = zip(*reports, strict=True)
    unit = max(strongest) or 1.0
    return Operator(
        engine,
        blocks.parts,
        terms,
        clique=float(model.categorical),
        factors=factors,
        tied=model.shared,
        starts=offsets(np.array(sizes)),
        unit=unit,
        least_diagonal=min(least) / unit,
        precision=for_rows(blocks.n_states),
    )


def _terms(block: Block, model: Model, degree_share: float) -> Out:
    n_states = len(block.keys)
    (coupling,) = coupling_arcs(block, model) or [empty_csr(n_states)]
    # The operator's clique joins a state node to itself too.
    diagonal = np.full(n_states, -float(model.categorical))
    _add_loops(block.arcs, diagonal)
    strength = block.strength + coupling_strength(block, model)
    diagonal -= degree_share * strength
    least = float(diagonal.min(initial=np.inf) + model.categorical)
    n_free = int(np.count_nonzero(np.diff(block.node_ptr))) if model.shared else n_states
    if (strips := cut_strips(block)) is not None:
        coupling = coupling._replace(indices=strips.places[coupling.indices])
    report = n_free, least, float(strength.max(initial=0))
    return Out(OperatorTerms(coupling, diagonal, strips), report=report)


@lean
def _add_loops(arcs: Csr, diagonal: Floats) -> None:
    """A self-loop counts twice in A, and the arcs hold it once."""
    for row in range(len(diagonal)):
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            if arcs.indices[arc] == row:
                diagonal[row] += arcs.weights[arc] if len(arcs.weights) else 1.0
