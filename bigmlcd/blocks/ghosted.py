"""Cut a network into blocks for a run.

A block is a range of nodes with their state nodes in every layer. Coupling joins a node's own
state nodes, so it never crosses blocks; only edges do.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import Halo, localise, plan_halo
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import (
    Csr,
    Flags,
    Floats,
    Ints,
    Longs,
    balanced_cuts,
    empty_csr,
    join,
    number_keys,
    offsets,
    stack_rows,
)
from bigmlcd.kernels.jit import lean
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, Manifest, PackInfo
from bigmlcd.store.format.packs import Shard, read_shards
from bigmlcd.store.network import Network, manifest_of, pack_groups

# A state node costs a task about as much as this many arcs.
STATE_LOAD = 2

# Messages grow with the square of the blocks, so small shards share a block beyond this many.
_MOST_SMALL_BLOCKS = 16
_LARGE_BLOCK_LOAD = 2**23
_ASSEMBLY_BYTES = 60
# About what a method keeps for each arc throughout, over all blocks.
_HELD_BYTES = 36
_HISTOGRAM_BITS = 16


class Block(NamedTuple):
    """State nodes, by node and then by layer, and their arcs.

    Columns are local: a state node of this block, or a ghost (see `engine.halo`), in the order of
    their keys within a row. An undirected edge is in `arcs` at both ends, and a self-loop once,
    with its plain weight. A directed edge is in `arcs` at its source, in `arcs_in` at its target.
    """

    #: node × n_layers + layer, ascending: a state node's identity across blocks.
    keys: Longs
    layers: Ints
    #: The state nodes of the block's i-th node are `node_ptr[i]` to `node_ptr[i + 1]`.
    node_ptr: Longs
    arcs: Csr
    arcs_in: Csr
    inter: Csr
    inter_in: Csr
    #: Row and column sums of the layer's adjacency matrix; an undirected self-loop counts twice.
    strength: Floats
    strength_in: Floats
    halo: Halo


@dataclass(frozen=True)
class Blocks:
    """Block i has the nodes from `bounds[i]` to `bounds[i + 1]`."""

    network: Network
    parts: Parts[Block]
    bounds: Longs
    n_states: int
    #: How large a block may be, in arcs.
    capacity: int
    #: Whether the weights have been multiplied since they were read.
    is_scaled: bool = False

    def __len__(self) -> int:
        return len(self.parts)

    @property
    def size(self) -> int:
        """The arcs and state nodes of all blocks."""
        return manifest_of(self.network).n_arcs + self.n_states

    @property
    def key_bounds(self) -> Longs:
        return self.bounds * self.network.n_layers


def load_blocks(
    engine: Engine, network: Network, presence: str, bytes_per_arc: int, block_arcs: int = 2**22
) -> Blocks:
    """Read the shards into blocks. `bytes_per_arc` is the working memory of the method's tasks.

    A block has about `block_arcs` arcs, or the shard size if the user chose one, and fits in a
    task's memory. So the blocks never depend on the workers.
    """
    manifest, everywhere = manifest_of(network), presence == "all"
    n_states = sum(manifest.n_nodes if everywhere else x.n_states for x in manifest.layers)
    load = manifest.n_arcs + STATE_LOAD * n_states
    bytes_per_arc = max(bytes_per_arc, _ASSEMBLY_BYTES)
    block_arcs = manifest.shard_size or block_arcs
    capacity = min(engine.plan.task_bytes // bytes_per_arc, max(block_arcs, _LARGE_BLOCK_LOAD))
    n_wanted = min(math.ceil(manifest.n_arcs / block_arcs), _MOST_SMALL_BLOCKS)
    n_blocks = max(math.ceil(load / capacity), n_wanted)
    n_blocks += n_blocks % 2 * (n_blocks > 1)  # An odd one out would run alone.
    largest_pack = max(sum(s.n_arcs + s.n_rows for s in pack.shards) for pack in manifest.packs)
    engine.reserve(max(load // n_blocks * bytes_per_arc, largest_pack * 24), load * _HELD_BYTES)
    # At its peak, a run has about as much in scratch files as all its tasks together would use.
    engine.check_scratch(load * bytes_per_arc)
    if network.path is not None:
        engine.check_visible(network.path)

    with progress.stage("loading"):
        packs, groups = Each(manifest.packs), Each(pack_groups(network))
        bounds = np.array([0, manifest.n_nodes])
        if n_blocks > 1:
            bounds = _balance(engine, manifest, groups, n_blocks, everywhere)
        mail = engine.step(_deal, packs, groups, bounds).mail
        directed = np.array([layer.directed for layer in manifest.layers])
        numbers = Each(range(len(bounds) - 1))
        parts = engine.map(_assemble, numbers, mail, bounds, directed, everywhere)
    return Blocks(network, parts, bounds, n_states, math.ceil(load / n_blocks))


def _balance(engine: Engine, manifest: Manifest, groups: Each, n: int, everywhere: bool) -> Longs:
    shift = max(0, manifest.n_nodes.bit_length() - _HISTOGRAM_BITS)
    loads = np.zeros((manifest.n_nodes - 1 >> shift) + 1)
    if everywhere:
        loads += STATE_LOAD * len(manifest.layers) << shift
    row_load = 0 if everywhere else STATE_LOAD
    for first, part in engine.collect(_weigh, Each(manifest.packs), groups, shift, row_load):
        loads[first : first + len(part)] += part
    return (balanced_cuts(loads, n) << shift).clip(max=manifest.n_nodes)


def _weigh(pack: PackInfo, group: Group, shift: int, row_load: int) -> tuple[int, Floats]:
    arrays = group.read("nodes", "indptr")
    bins = arrays["nodes"] >> shift
    first = int(bins.min()) if len(bins) else 0
    is_state = np.repeat(
        [s.kind == Kind.INTRA for s in pack.shards], [s.n_rows for s in pack.shards]
    )
    loads = np.bincount(bins - first, np.diff(arrays["indptr"]) + row_load * is_state)
    return first, loads.astype(np.float64)


def _deal(pack: PackInfo, group: Group, bounds: Longs) -> Out:
    mail: dict[int, list[Shard]] = {}
    for shard in read_shards(pack, group):
        cuts = np.searchsorted(shard.nodes, bounds)
        for block in np.flatnonzero(np.diff(cuts)).tolist():
            mail.setdefault(block, []).append(shard.slice_rows(cuts[block], cuts[block + 1]))
    return Out(send=mail)


def _assemble(
    number: int, inbox: dict[int, list[Shard]], bounds: Longs, directed: Flags, everywhere: bool
) -> Block:
    n_layers, (first, stop) = len(directed), bounds[number : number + 2]
    by_kind = [[s for sent in inbox.values() for s in sent if s.kind == kind] for kind in Kind]
    row_keys = [
        join((s.nodes.astype(np.int64) * n_layers + s.layer for s in shards), np.int64)
        for shards in by_kind
    ]
    if everywhere:
        keys = np.arange(first * n_layers, stop * n_layers)
    else:
        keys, _ = number_keys(row_keys[Kind.INTRA])
    column_keys = (_column_keys(s, n_layers) for shards in by_kind for s in shards)
    columns, ghost_keys = localise(keys, join(column_keys, np.int64))

    matrices = []
    for shards, rows in zip(by_kind, row_keys, strict=True):
        stacked = stack_rows([s.arcs for s in shards] or [empty_csr(0)])
        local, columns = np.split(columns, [len(stacked.indices)])
        places, _ = localise(keys, rows)
        matrices.append(_place_rows(stacked._replace(indices=local), places, len(keys)))
    arcs, arcs_in, inter, inter_in = matrices

    layers = (keys % n_layers).astype(np.int32)
    strength = strength_in = _row_sums(arcs, ~directed[layers])
    if directed.any():
        strength_in = np.where(directed[layers], _row_sums(arcs_in, directed[:0]), strength)
    node_ptr = offsets(np.bincount(keys // n_layers - first, minlength=stop - first))
    halo = plan_halo(ghost_keys, bounds * n_layers, matrices)
    return Block(
        keys, layers, node_ptr, arcs, arcs_in, inter, inter_in, strength, strength_in, halo
    )


def _column_keys(shard: Shard, n_layers: int) -> Longs:
    keys = np.multiply(shard.arcs.indices, n_layers, dtype=np.int64)
    keys += shard.target_layers if shard.kind >= Kind.INTER else shard.layer
    return keys


def _place_rows(rows: Csr, places: Ints, n_rows: int) -> Csr:
    """Move row i to `places[i]`. The other rows are empty."""
    if not len(rows.indices):
        return empty_csr(n_rows)
    degrees = np.zeros(n_rows, np.int64)
    degrees[places] = np.diff(rows.indptr)
    placed = Csr(offsets(degrees), np.empty_like(rows.indices), np.empty_like(rows.weights))
    _copy_rows(rows, places, placed)
    return placed


def _row_sums(arcs: Csr, double_loop: Flags) -> Floats:
    sums = np.zeros(arcs.n_rows)
    _add_rows(arcs, double_loop, sums)
    return sums


@lean
def _copy_rows(rows: Csr, places: Ints, placed: Csr) -> None:
    for row in range(len(places)):
        shift = placed.indptr[places[row]] - rows.indptr[row]
        for arc in range(rows.indptr[row], rows.indptr[row + 1]):
            placed.indices[arc + shift] = rows.indices[arc]
            if len(rows.weights):
                placed.weights[arc + shift] = rows.weights[arc]


@lean
def _add_rows(arcs: Csr, double_loop: Flags, sums: Floats) -> None:
    for row in range(len(sums)):
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            weight = arcs.weights[arc] if len(arcs.weights) else 1.0
            twice = arcs.indices[arc] == row and len(double_loop) > 0 and double_loop[row]
            sums[row] += 2 * weight if twice else weight
