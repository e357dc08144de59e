"""Add up what the tasks of an import counted in their shards."""

import hashlib
import json
import math
from collections.abc import Sequence

from bigmlcd.errors import InputError
from bigmlcd.progress import log
from bigmlcd.store.build.shards import ShardTally, WrittenPack
from bigmlcd.store.build.sorting import Directions
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.format.manifest import Kind, Layer, ShardInfo


def layer_digest(total: int, directed: bool) -> str:
    """`total` is the sum of the digests of the layer's shards."""
    return f"{(total + directed) % 2**64:016x}"


class Totals:
    def __init__(
        self, packs: Sequence[WrittenPack], names: list[str], directions: Directions
    ) -> None:
        self._names, self._directions = names, directions
        self._intra: list[list[tuple[ShardInfo, ShardTally]]] = [[] for _ in names]
        self._digests = [0] * len(names)
        inter = []
        for pack in packs:
            for shard, tally in zip(pack.info.shards, pack.tallies, strict=True):
                self._digests[shard.layer] += tally.digest
                if shard.kind == Kind.INTRA:
                    self._intra[shard.layer].append((shard, tally))
                elif shard.kind == Kind.INTER:
                    inter.append(tally)
        tallies = inter + [tally for shards in self._intra for _, tally in shards]
        if not math.isfinite(sum(tally.strength for tally in tallies)):
            raise InputError("The weights are too large to add up. Divide them by a constant.")
        self._checksum = sum(tally.checksum for tally in tallies)
        self.n_merged = sum(tally.n_merged for tally in tallies)
        self.n_cancelled = sum(tally.n_cancelled for tally in tallies)
        self.n_inter_edges = sum(tally.n_edges for tally in inter)
        self.inter_strength = math.fsum(tally.strength for tally in inter)

    def layers(self) -> tuple[Layer, ...]:
        return tuple(
            Layer(
                name=name,
                directed=bool(directed),
                weighted=any(shard.weighted for shard, _ in shards),
                n_states=sum(shard.n_rows for shard, _ in shards),
                n_edges=sum(tally.n_edges for _, tally in shards),
                total_strength=math.fsum(tally.strength for _, tally in shards),
                digest=layer_digest(digest, bool(directed)),
            )
            for name, directed, shards, digest in zip(
                self._names, self._directions.layers, self._intra, self._digests, strict=True
            )
        )

    def fingerprint(self, names_checksum: int) -> str:
        """Hash the network's content, whatever its file format, row order or shards."""
        layers = [(layer.name, layer.directed, layer.n_states) for layer in self.layers()]
        content = [layers, self._directions.inter, self._checksum % 2**64, names_checksum % 2**64]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]

    def warn_of_doubled_layers(self) -> None:
        doubled = []
        for name, shards in zip(self._names, self._intra, strict=True):
            n_pairs = sum(tally.n_edges - tally.n_loops for _, tally in shards)
            if n_pairs and n_pairs == sum(tally.n_both_ways for _, tally in shards):
                doubled.append(name)
        if doubled:
            log.warning(
                "Every edge is listed both ways in layer %s, so the two weights were added. "
                "--duplicates max keeps one, and --directed keeps them apart.",
                list_some(doubled),
            )
