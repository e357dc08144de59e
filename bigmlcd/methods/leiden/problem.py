"""Modularity on the blocks of a network, as a graph and a null model for the search."""

import math

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.arrays import Array, Csr, Floats, empty_csr, offsets
from bigmlcd.methods.leiden.volumes import Null
from bigmlcd.methods.multilevel.graph import SMALL_TIE, add_matrices, with_ties
from bigmlcd.methods.multilevel.spread import Part, Spread
from bigmlcd.metrics.coupling import coupling_arcs
from bigmlcd.metrics.model import Model


def weight_scale(model: Model) -> float:
    """Return a power of two that keeps sums of weights well inside float32."""
    largest = max(model.totals.sum(), model.categorical, *model.matrix.weights[:1], 1e-300)
    return 2.0 ** (30 - math.frexp(largest)[1])


def make_null(model: Model) -> Null:
    """Slot l is layer l, or its out-strength; directed layers have in-strength at n_layers + l."""
    factors, slots = model.null_factors / weight_scale(model), np.arange(len(model.gamma))
    if model.directed.any():
        factors = np.tile(factors / (1 + model.directed), 2)
        slots = np.concatenate([slots + len(slots) * model.directed, slots])
    return Null(factors, slots.astype(np.int32))


def make_spread(engine: Engine, blocks: Blocks, model: Model, scale: float) -> Spread:
    parts = engine.map(_make_part, blocks.parts, model, scale)
    return Spread(engine, parts, blocks.key_bounds, blocks.n_states, blocks.capacity * 3 // 2)


def _make_part(block: Block, model: Model, scale: float) -> Part:
    n_states, directed = len(block.keys), model.directed[block.layers]
    # Modularity sees only (A + Aᵀ) / 2.
    terms: list[tuple[Csr, Array | float]] = [(block.arcs, scale / (1 + directed))]
    terms += [(block.arcs_in, scale / 2)] * bool(directed.any())
    terms += [(arcs, scale) for arcs in coupling_arcs(block, model)]
    members = empty_csr(0)
    if omega := model.categorical * scale:
        copies = np.diff(block.node_ptr)
        states = Csr(block.node_ptr, np.arange(n_states, dtype=np.int32), np.empty(0))
        is_small = np.repeat(copies <= SMALL_TIE, copies)
        cliques = states.take_rows(states.row_of_entries()[is_small])
        terms.append(
            (cliques._replace(indptr=offsets(np.repeat(copies, copies) * is_small)), omega)
        )
        members = states.take_rows(np.flatnonzero(copies > SMALL_TIE))
        members = members._replace(weights=np.full(len(members.indices), math.sqrt(omega)))
    volumes = _volumes(block, model, scale)
    return Part(block.keys, with_ties(add_matrices(terms, n_states), volumes, members), block.halo)


def _volumes(block: Block, model: Model, scale: float) -> Csr:
    strength_in: Floats = block.strength_in * model.directed[block.layers]
    strengths = np.stack([block.strength, strength_in], axis=1) * scale
    slots = np.stack([block.layers, block.layers + len(model.gamma)], axis=1)
    used = strengths > 0
    return Csr(offsets(used[:, 0].astype(np.int64) + used[:, 1]), slots[used], strengths[used])
