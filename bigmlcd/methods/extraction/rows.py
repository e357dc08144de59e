"""The rows of some nodes in all layers: what a block holds, and what a search borrows from it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import STATE_LOAD, Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, Longs, join, offsets, stack_rows


class NodeArcs(NamedTuple):
    """Node `nodes[i]` has the state nodes from `node_ptr[i]` to `node_ptr[i + 1]`.

    An arc's column is a node. Self-loops count in `strength`, but are not among the arcs.
    """

    nodes: Ints
    node_ptr: Longs
    layers: Ints
    strength: Floats
    arcs: Csr

    def take(self, places: Array) -> "NodeArcs":
        states = Csr(self.node_ptr, self.layers, self.strength).take_rows(places)
        first, stop = self.node_ptr[places], self.node_ptr[places + 1]
        picked = np.repeat(first - states.indptr[:-1], stop - first) + np.arange(states.indptr[-1])
        return NodeArcs(self.nodes[places], *states, self.arcs.take_rows(picked))

    def loads(self) -> Longs:
        """Return what each node's rows cost a task, in arcs."""
        return np.diff(self.arcs.indptr[self.node_ptr] + STATE_LOAD * self.node_ptr)

    def node_of_states(self) -> Ints:
        return np.repeat(self.nodes, np.diff(self.node_ptr))


def lists(indptr: Longs, items: Array) -> Csr:
    """Return lists of nodes or layers, as the rows of a matrix without weights."""
    return Csr(indptr, items.astype(np.int32, copy=False), np.empty(0))


def join_rows(pieces: Iterable[NodeArcs]) -> NodeArcs:
    """Put one or more pieces, whose nodes ascend, below each other."""
    pieces = list(pieces)
    return NodeArcs(
        join((piece.nodes for piece in pieces), np.int32),
        offsets(np.concatenate([np.diff(piece.node_ptr) for piece in pieces])),
        join((piece.layers for piece in pieces), np.int32),
        join((piece.strength for piece in pieces), np.float64),
        stack_rows(piece.arcs for piece in pieces),
    )


def make_rows(engine: Engine, blocks: Blocks) -> Parts[NodeArcs]:
    n_layers = blocks.network.n_layers
    mail = engine.step(_name_ghosts, blocks.parts, n_layers).mail
    return engine.map(
        _rows_of_block, blocks.parts, mail, Each(blocks.bounds.tolist()[:-1]), n_layers
    )


def _name_ghosts(block: Block, n_layers: int) -> Out:
    return Out(send=block.halo.outbox((block.keys // n_layers).astype(np.int32)))


def _rows_of_block(block: Block, inbox: dict[int, Ints], first: int, n_layers: int) -> NodeArcs:
    indptr, columns, weights = block.arcs
    if (is_loop := columns == block.arcs.row_of_entries()).any():
        indptr = indptr - np.searchsorted(np.flatnonzero(is_loop), indptr)
        columns, weights = columns[~is_loop], weights[~is_loop] if len(weights) else weights
    targets = with_ghosts((block.keys // n_layers).astype(np.int32), inbox)[columns]
    nodes = np.arange(first, first + len(block.node_ptr) - 1, dtype=np.int32)
    arcs = Csr(indptr, targets, weights.astype(np.float64, copy=False))
    return NodeArcs(nodes, block.node_ptr, block.layers, block.strength, arcs)
