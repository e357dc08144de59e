"""For the methods that need undirected edges of positive weight: refuse others, or symmetrise.

They take the weights of the layers into the edges too.
"""

import dataclasses

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Csr, Floats, empty_csr, offsets, sum_by_key
from bigmlcd.metrics.model import Model
from bigmlcd.store.network import Network, manifest_of


def check_undirected(network: Network, method: str, symmetrize: bool) -> None:
    """Refuse a signed network, and a directed one that is not to be symmetrised."""
    manifest = manifest_of(network)
    if manifest.signed:
        raise InputError(
            f"--method {method} needs positive weights, and this network is signed. "
            "Use --method leiden, or leave out the negative edges and --signed."
        )
    if not symmetrize and (manifest.inter_directed or any(x.directed for x in manifest.layers)):
        raise InputError(
            f"--method {method} needs undirected edges, and this network is directed. "
            "Add --symmetrize to sum the two directions."
        )


def as_plain(engine: Engine, blocks: Blocks, model: Model) -> tuple[Blocks, Model]:
    """Return undirected blocks and a model without layer weights, of the same modularity."""
    blocks, model = symmetrised(engine, blocks, model)
    if not len(factors := model.layer_weights):
        return blocks, model
    parts = engine.map(_scale_layers, blocks.parts, factors)
    plain = model._replace(totals=model.totals * factors, layer_weights=np.empty(0))
    return dataclasses.replace(blocks, parts=parts, is_scaled=True), plain


def symmetrised(engine: Engine, blocks: Blocks, model: Model) -> tuple[Blocks, Model]:
    """Return the blocks and model that reading the edges as undirected would have given."""
    if not model.directed.any() and not model.inter_directed:
        return blocks, model
    parts = engine.map(_symmetrise, blocks.parts, Each(range(len(blocks))), model)
    undirected = model._replace(
        totals=model.totals * (1 + model.directed),
        directed=np.zeros_like(model.directed),
        inter_directed=False,
    )
    return dataclasses.replace(blocks, parts=parts), undirected


def _scale_layers(block: Block, factors: Floats) -> Block:
    by_row = factors[block.layers]
    weights = block.arcs.full_weights() * np.repeat(by_row, np.diff(block.arcs.indptr))
    arcs, strength = block.arcs._replace(weights=weights), block.strength * by_row
    return block._replace(arcs=arcs, strength=strength, strength_in=strength)


def _symmetrise(block: Block, number: int, model: Model) -> Block:
    n_own, n_below = len(block.keys), int(block.halo.ghost_ptr[number])
    n_local = n_own + block.halo.n_ghosts
    # Local numbers in the order of their keys, which is the order within a row.
    by_key = np.r_[n_own : n_own + n_below, :n_own, n_own + n_below : n_local].astype(np.int32)
    rank = np.argsort(by_key)

    def both_ways(forward: Csr, backward: Csr) -> Csr:
        rows = np.r_[forward.row_of_entries(), backward.row_of_entries()].astype(np.int64)
        is_arc = backward.indices != backward.row_of_entries()  # A self-loop is held once.
        weights = np.r_[forward.full_weights(), backward.full_weights() * is_arc]
        columns = rank[np.r_[forward.indices, backward.indices]]
        cells, sums = sum_by_key(rows * n_local + columns, weights)
        indptr = offsets(np.bincount(cells // n_local, minlength=n_own))
        return Csr(indptr, by_key[cells % n_local], sums)

    strength: Floats = block.strength + block.strength_in * model.directed[block.layers]
    return block._replace(
        arcs=both_ways(block.arcs, block.arcs_in),
        arcs_in=empty_csr(n_own),
        inter=both_ways(block.inter, block.inter_in),
        inter_in=empty_csr(n_own),
        strength=strength,
        strength_in=strength,
    )
