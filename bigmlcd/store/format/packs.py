"""Shards, and how several small ones lie end to end in one group of arrays."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Ints, join, offsets
from bigmlcd.store.format.groups import Arrays, Group
from bigmlcd.store.format.manifest import Kind, PackInfo, ShardInfo


class Shard(NamedTuple):
    """Some rows of one matrix of a layer. Rows and columns are node numbers, both ascending."""

    layer: int
    kind: int
    nodes: Ints
    arcs: Csr
    #: The layer at the other end of each inter-layer arc.
    target_layers: Ints

    @property
    def info(self) -> ShardInfo:
        sizes = len(self.nodes), len(self.arcs.indices)
        return ShardInfo(self.layer, self.kind, *sizes, weighted=len(self.arcs.weights) > 0)

    def slice_rows(self, start: int, stop: int) -> "Shard":
        targets = self.target_layers[self.arcs.indptr[start] : self.arcs.indptr[stop]]
        rows = self.arcs.slice_rows(start, stop)
        return Shard(self.layer, self.kind, self.nodes[start:stop], rows, targets)


def pack_arrays(shards: Sequence[Shard]) -> Arrays:
    arrays: Arrays = {
        "nodes": join((shard.nodes for shard in shards), np.int32),
        "indptr": offsets(join((np.diff(shard.arcs.indptr) for shard in shards), np.int64)),
        "indices": join((shard.arcs.indices for shard in shards), np.int32),
    }
    if len(weights := join((shard.arcs.weights for shard in shards), np.float64)):
        arrays["weights"] = narrow_weights(weights)
    if len(targets := join((shard.target_layers for shard in shards), np.int32)):
        arrays["target_layers"] = targets
    return arrays


def read_shards(pack: PackInfo, group: Group) -> Iterator[Shard]:
    names = ["nodes", "indptr", "indices"]
    names += ["weights"] * any(shard.weighted for shard in pack.shards)
    names += ["target_layers"] * any(shard.kind >= Kind.INTER for shard in pack.shards)
    arrays = group.read(*names)
    pattern = Csr(arrays["indptr"], arrays["indices"], np.empty(0))
    weights = arrays.get("weights", np.empty(0)).astype(np.float64, copy=False)
    targets = arrays.get("target_layers", np.empty(0, np.int32))
    row = 0
    for shard in pack.shards:
        n_weights, n_targets = (
            shard.n_arcs * shard.weighted,
            shard.n_arcs * (shard.kind >= Kind.INTER),
        )
        arcs = pattern.slice_rows(row, row + shard.n_rows)._replace(weights=weights[:n_weights])
        nodes = arrays["nodes"][row : row + shard.n_rows]
        yield Shard(shard.layer, shard.kind, nodes, arcs, targets[:n_targets])
        row, weights, targets = row + shard.n_rows, weights[n_weights:], targets[n_targets:]


def narrow_weights(weights: Array) -> Array:
    """Return weights in single precision if that changes none of them."""
    with np.errstate(over="ignore", under="ignore"):
        narrow = weights.astype(np.float32)
    return narrow if np.array_equal(narrow, weights) else weights
