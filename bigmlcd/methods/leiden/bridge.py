"""Modularity clustering for the methods that hold their values by ghosted block."""

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.blocks.labels import number_labels
from bigmlcd.blocks.states import States
from bigmlcd.blocks.streamed import Piece, Stream, assemble, reserve_stream
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Ints, Longs, join, offsets
from bigmlcd.methods.initial import Given
from bigmlcd.methods.leiden.driver import maximise
from bigmlcd.methods.leiden.problem import make_problem, state_bytes
from bigmlcd.metrics.model import Model
from bigmlcd.store.format.manifest import Kind


def cluster_blocks(
    engine: Engine, blocks: Blocks, model: Model, seed: int, initial: Parts[Array] | None = None
) -> Parts[Array]:
    """Return a label for each state node of each block, from one trial of `leiden`."""
    with engine.borrowed():
        reserve_stream(
            engine, blocks.network, blocks.n_states, len(blocks), state_bytes(blocks.network, model)
        )
        stream = _as_stream(engine, blocks)
        first = None if initial is None else number_labels(engine, initial).labels
        given = Given(first, None, None, np.ones(len(model.gamma), np.bool_))
        labels = maximise(make_problem(stream, model), model, seed, given)
        cuts = stream.states.node_ptr[blocks.bounds[1:-1]]
        del stream
    return engine.map(_widen, Each(np.split(labels, cuts)))


def _as_stream(engine: Engine, blocks: Blocks) -> Stream:
    """Copy the blocks' arcs with global numbers. They may differ from those in the store."""
    copies, layers, n_arcs = zip(*engine.collect(_describe, blocks.parts), strict=True)
    node_ptr = offsets(join(copies, np.int64)).astype(np.int32)
    by_kind = np.sum(n_arcs, axis=0)
    kinds = tuple(kind for kind in Kind if by_kind[kind] or kind == Kind.INTRA)
    first_rows = Each(node_ptr[blocks.bounds[:-1]].tolist())
    mail = engine.step(_send_numbers, blocks.parts, first_rows).mail
    first_nodes = Each(blocks.bounds[:-1].tolist())
    parts, _, degrees = engine.step(_renumber, blocks.parts, mail, first_nodes, first_rows, kinds)
    states, sizes = States(node_ptr, join(layers, np.int32)), (int(by_kind.sum()), max(degrees))
    return Stream(engine, blocks.network, states, parts, blocks.bounds, kinds, *sizes)


def _arcs_by_kind(block: Block) -> list[Csr]:
    return [block.arcs, block.arcs_in, block.inter, block.inter_in]


def _describe(block: Block) -> tuple[Ints, Ints, list[int]]:
    copies = np.diff(block.node_ptr).astype(np.int32)
    return copies, block.layers, [len(arcs.indices) for arcs in _arcs_by_kind(block)]


def _own_numbers(block: Block, first_row: int) -> Ints:
    return np.arange(first_row, first_row + len(block.keys), dtype=np.int32)


def _send_numbers(block: Block, first_row: int) -> Out:
    return Out(send=block.halo.outbox(_own_numbers(block, first_row)))


def _renumber(
    block: Block, inbox: dict[int, Ints], first_node: int, first_row: int, kinds: tuple[Kind, ...]
) -> Out:
    rows = _own_numbers(block, first_row)
    numbers, pieces = with_ghosts(rows, inbox), []
    for run, kind in enumerate(kinds):
        indptr, indices, weights = _arcs_by_kind(block)[kind]
        pieces.append(Piece(run, rows, Csr(indptr.astype(np.int32), numbers[indices], weights)))
    return assemble(pieces, first_node, (block.node_ptr + first_row).astype(np.int32), len(kinds))


def _widen(labels: Ints) -> Longs:
    return labels.astype(np.int64)
