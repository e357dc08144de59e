"""One copy of a network's arcs, laid out by node, for methods that stream them.

Arcs keep global numbers, so a task needs nothing from other blocks: it looks its neighbours up in
shared arrays. Nothing that a method computes depends on where the blocks are cut.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.states import Census, States, count_states, state_of, take_census
from bigmlcd.engine.checkpoints import unrecorded
from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import format_size
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs, balanced_cuts, group_by, stack_rows
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import Network, manifest_of, pack_groups

#: A sweep over the nodes takes this many rounds. The nodes of one round move at the same time, so
#: a node has a stale view of one neighbour in this many.
N_ROUNDS = 8
#: How many arcs ahead a kernel starts to load a neighbour's value.
AHEAD = 24

# A task's working memory for each arc and state node of its block. Coarsening needs the most.
_TASK_BYTES = 48
# A round on a smaller block takes less time than scheduling it. Larger ones gain nothing, and
# leave less memory for keeping blocks. Between the two, there are enough blocks for a laptop.
_FEWEST_BLOCK_ARCS, _MOST_BLOCK_ARCS, _ENOUGH_BLOCKS = 2**19, 2**23, 8
# `--shard-size` alone makes no more blocks than this: mail grows with their square.
_MOST_SMALL_BLOCKS = 16
# Arcs are dealt out in waves, so that only one wave's arcs are held twice. A pack whose nodes lie
# in several waves is read in each, which is why they are few.
_WAVE_ARCS, _MOST_WAVES = 2**25, 8
# Reading a pack, for each of its arcs and rows.
_PACK_BYTES = 24
# A coarse graph and the mail that makes it take 12 bytes each, for up to half of the arcs.
_COARSE_BYTES = 12


class ArcBlock(NamedTuple):
    """Some nodes with all their arcs, grouped by the round in which they move.

    The i-th node's rows (its state nodes, in a network) are numbered on from `row_ptr[i]`. Row r
    has one run of arcs for each kind of arc: run k starts at `indptr[r * n_kinds + k]`.
    """

    nodes: Ints
    row_ptr: Ints
    indptr: Ints
    #: The global number of the row at the other end.
    indices: Ints
    #: Empty when every weight is 1.
    weights: Floats
    #: Round r has the nodes from `round_ptr[r]` to `round_ptr[r + 1]`.
    round_ptr: Longs

    def places(self, turn: int | None = None) -> Ints:
        """Return the places in `nodes` of one round's nodes, or of all."""
        start, stop = (0, len(self.nodes)) if turn is None else self.round_ptr[turn : turn + 2]
        return np.arange(start, stop, dtype=np.int32)


@dataclass(frozen=True)
class Stream:
    """A network's arcs. Block i has the nodes from `bounds[i]` to `bounds[i + 1]`."""

    engine: Engine
    network: Network
    states: States
    blocks: Parts[ArcBlock]
    bounds: Longs
    #: The kinds of arcs that each row has a run of.
    kinds: tuple[Kind, ...]
    n_arcs: int
    #: The most arcs of one node.
    most_arcs: int

    @property
    def n_states(self) -> int:
        return len(self.states.layers)

    def gathered(self) -> ArcBlock:
        """Bring a small network's arcs here, as one block with its nodes in order."""
        blocks, n_runs = list(self.engine.fetch(self.blocks)), len(self.kinds)
        node_ptr, rows = self.states.node_ptr, []
        for block in blocks:
            shifts = node_ptr[block.nodes] - block.row_ptr[:-1]
            rows.append(np.repeat(shifts, np.diff(block.row_ptr)) + np.arange(block.row_ptr[-1]))
        runs = np.argsort(np.concatenate(rows))[:, None] * n_runs + np.arange(n_runs)
        stacked = stack_rows(Csr(x.indptr.astype(np.int64), x.indices, x.weights) for x in blocks)
        indptr, indices, weights = stacked.take_rows(runs.ravel())
        nodes = np.arange(len(node_ptr) - 1, dtype=np.int32)
        whole = np.array([0, len(nodes)])
        return ArcBlock(nodes, node_ptr, indptr.astype(np.int32), indices, weights, whole)


class Piece(NamedTuple):
    """Some rows of a shard, with global numbers for rows and columns."""

    run: int
    states: Ints
    arcs: Csr


def stream_network(engine: Engine, network: Network, presence: str, state_bytes: int) -> Stream:
    """Lay the arcs out. `state_bytes` is what the method's shared arrays take for a state node."""
    manifest, n_states = manifest_of(network), count_states(network, presence)
    n_waves = min(math.ceil(manifest.n_arcs / _WAVE_ARCS), _MOST_WAVES) or 1
    n_blocks = count_blocks(engine, manifest.n_arcs + n_states, n_waves)
    if manifest.shard_size:
        wanted = math.ceil(manifest.n_arcs / manifest.shard_size)
        n_blocks = max(n_blocks, min(wanted, _MOST_SMALL_BLOCKS))
    reserve_stream(engine, network, n_states, n_blocks, state_bytes)
    if network.path is not None:
        engine.check_visible(network.path)
    kinds = {Kind(shard.kind) for pack in manifest.packs for shard in pack.shards if shard.n_arcs}
    runs = tuple(sorted(kinds | {Kind.INTRA}))
    # The store holds all that is made here, so a checkpoint need not.
    with progress.stage("loading"), unrecorded(engine):
        census = take_census(engine, network, presence)
        loads = census.arcs + np.diff(census.states.node_ptr[census.ranges])
        bounds = census.ranges[balanced_cuts(loads, n_blocks)]
        cuts = np.unique(np.linspace(0, len(bounds) - 1, n_waves + 1).astype(int)).tolist()
        states = engine.broadcast(census.states, 1)
        waves = [
            _lay_out(engine, network, census, states, bounds[first : last + 1], runs)
            for first, last in pairwise(cuts)
        ]
    blocks, most_arcs = engine.chain([x for x, _ in waves]), max(x for _, x in waves)
    return Stream(engine, network, census.states, blocks, bounds, runs, manifest.n_arcs, most_arcs)


def count_blocks(engine: Engine, size: int, n_waves: int = 1) -> int:
    """Return how many blocks hold this many arcs and rows.

    It does not follow the workers, so that a checkpoint can be resumed on others.
    """
    capacity = min(max(size / _ENOUGH_BLOCKS, _FEWEST_BLOCK_ARCS), _MOST_BLOCK_ARCS)
    count = math.ceil(size / min(capacity, engine.plan.task_bytes / _TASK_BYTES))
    together = 2 * n_waves  # An odd one out would run alone.
    return math.ceil(count / together) * together if count > 1 else 1


def deal_rounds(first_node: int, n_nodes: int) -> tuple[Longs, Ints]:
    """Group a range of nodes by round, at random: neighbours often have neighbouring numbers."""
    turns = np.empty(n_nodes, np.int32)
    _draw_turns(first_node, turns)
    return group_by(turns, N_ROUNDS)


def reserve_stream(
    engine: Engine, network: Network, n_states: int, n_blocks: int, state_bytes: int
) -> None:
    """Plan the memory and scratch space of a stream, or refuse it."""
    manifest = manifest_of(network)
    is_weighted = any(shard.weighted for pack in manifest.packs for shard in pack.shards)
    laid_out = manifest.n_arcs * (12 if is_weighted else 4) + 4 * n_states + 8 * manifest.n_nodes
    largest_pack = max(sum(s.n_arcs + s.n_rows for s in pack.shards) for pack in manifest.packs)
    task_bytes = (manifest.n_arcs + n_states) // n_blocks * _TASK_BYTES
    task_bytes = max(task_bytes, largest_pack * _PACK_BYTES)
    shared = n_states * state_bytes * engine.plan.processes
    room = engine.plan.free_bytes - task_bytes * (1 if engine.in_process else engine.n_slots)
    if (limit := engine.plan.limit) is not None and shared > room >= 0:
        progress.log.warning(
            "The values of %s state nodes must stay in memory, so this run may take %s, although "
            "--memory is %s.",
            f"{n_states:,}", format_size(limit + shared - room), format_size(limit),
        )  # fmt: skip
        shared = room
    engine.reserve(task_bytes, laid_out, shared)
    engine.check_scratch(laid_out + _COARSE_BYTES * manifest.n_arcs)


def _lay_out(
    engine: Engine,
    network: Network,
    census: Census,
    states: States | Parts[States],
    bounds: Longs,
    runs: tuple[Kind, ...],
) -> tuple[Parts[ArcBlock], int]:
    """Make the blocks of one wave. Also return the most arcs of one of its nodes."""
    packs = zip(manifest_of(network).packs, pack_groups(network), census.pack_nodes, strict=True)
    needed = [(pack, x) for pack, x, (low, high) in packs if low < bounds[-1] and high >= bounds[0]]
    if isinstance(states, Parts):
        states = engine.pick(states, [0] * len(needed))
    mail = engine.step(_deal, Each(needed), states, network.n_layers, bounds, runs).mail
    spans = list(pairwise(bounds.tolist()))
    node_ptrs = Each([census.states.node_ptr[start : stop + 1] for start, stop in spans])
    blocks, _, degrees = engine.step(
        _receive, mail, Each(bounds[:-1].tolist()), node_ptrs, len(runs)
    )
    return blocks, max(degrees)


def _deal(
    source: tuple[PackInfo, Group],
    states: States,
    n_layers: int,
    bounds: Longs,
    runs: tuple[Kind, ...],
) -> Out:
    mail: dict[int, list[Piece]] = {}
    for shard in read_shards(*source):
        cuts = np.searchsorted(shard.nodes, bounds)
        for block in np.flatnonzero(np.diff(shard.arcs.indptr[cuts])).tolist():
            part = shard.slice_rows(cuts[block], cuts[block + 1])
            rows, columns = np.empty_like(part.nodes), np.empty_like(part.arcs.indices)
            _number(states, n_layers, part.nodes, part.layer, part.target_layers[:0], rows)
            _number(states, n_layers, part.arcs.indices, part.layer, part.target_layers, columns)
            arcs = Csr(part.arcs.indptr.astype(np.int32), columns, part.arcs.weights.copy())
            mail.setdefault(block, []).append(Piece(runs.index(Kind(part.kind)), rows, arcs))
    return Out(send=mail)


def _receive(inbox: dict[int, list[Piece]], first_node: int, node_ptr: Ints, n_runs: int) -> Out:
    pieces = [piece for sent in inbox.values() for piece in sent]
    return assemble(pieces, first_node, node_ptr, n_runs)


def assemble(pieces: list[Piece], first_node: int, node_ptr: Ints, n_runs: int) -> Out:
    """A task that keeps the block of some nodes, and reports the most arcs of one of them."""
    round_ptr, order = deal_rounds(int(first_node), len(node_ptr) - 1)
    copies = np.diff(node_ptr)
    row_ptr = np.zeros(len(node_ptr), np.int32)
    np.cumsum(copies[order], out=row_ptr[1:])
    shifts = np.empty_like(order)
    shifts[order] = row_ptr[:-1] - (node_ptr[order] - node_ptr[0])
    rows = np.repeat(shifts, copies) + np.arange(row_ptr[-1], dtype=np.int32)

    runs = [rows[piece.states - node_ptr[0]] * np.int32(n_runs) + piece.run for piece in pieces]
    indptr = np.zeros(len(rows) * n_runs + 1, np.int32)
    for piece, at in zip(pieces, runs, strict=True):
        indptr[at + 1] = np.diff(piece.arcs.indptr)
    np.cumsum(indptr, out=indptr)
    weights = np.ones(indptr[-1] if any(len(piece.arcs.weights) for piece in pieces) else 0)
    arcs = Csr(indptr, np.empty(indptr[-1], np.int32), weights)  # type: ignore[arg-type]
    for piece, at in zip(pieces, runs, strict=True):
        _copy_rows(piece.arcs, at, arcs)
    block = ArcBlock(order + np.int32(first_node), row_ptr, *arcs, round_ptr)  # type: ignore
    return Out(block, report=int(np.diff(indptr[row_ptr * n_runs]).max(initial=0)))


@lean
def _draw_turns(first_node: int, turns: Ints) -> None:
    for i in range(len(turns)):
        turns[i] = random_bits(0, first_node + i) % np.uint64(N_ROUNDS)


@lean
def _number(
    states: States, n_layers: int, nodes: Ints, layer: int, layers: Ints, numbers: Ints
) -> None:
    """Find the state node of each node: in `layer`, or in its own of `layers` if given."""
    for i in range(len(nodes)):
        prefetch(states.node_ptr, nodes[min(i + AHEAD, len(nodes) - 1)])
        own = np.int64(layers[i]) if len(layers) else layer
        numbers[i] = state_of(states, np.uint32(nodes[i]), own, n_layers)


@lean
def _copy_rows(rows: Csr, places: Ints, placed: Csr) -> None:
    for row in range(len(places)):
        start, to = np.uint32(rows.indptr[row]), np.uint32(placed.indptr[places[row]])
        for k in range(np.uint32(rows.indptr[row + 1] - rows.indptr[row])):
            placed.indices[to + k] = rows.indices[start + k]
            if len(rows.weights):
                placed.weights[to + k] = rows.weights[start + k]
