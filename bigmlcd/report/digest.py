"""Reduce a result, roster by roster, to the little that its pictures and its page show."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.analysis.groups import Groups, sum_groups
from bigmlcd.analysis.labelling import label_network
from bigmlcd.analysis.layer_order import names_give_order
from bigmlcd.analysis.rosters import Roster, Rosters, column_names, read_rosters
from bigmlcd.analysis.weighing import Strengths, Wanted, Weighed, sum_links, weigh
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, join, number_keys
from bigmlcd.report.canvas import PALETTE
from bigmlcd.result import Result, table_parts
from bigmlcd.store.arrow import TEXT, from_strings, places_or_missing, to_numpy
from bigmlcd.store.format.layers import as_text
from bigmlcd.store.network import Network

MOST_LAYERS = 40
#: Layers are compared on about this many rows at most.
MOST_ROWS = 2**20
#: The communities in the page's table, and the (community, layer) pairs that they may have.
MOST_LISTED, _MOST_GROUPS = 10_000, 2**22
#: The communities in the picture of connections.
MOST_CONNECTED = 20


class Sample(NamedTuple):
    """The rows, in the shown layers, of one node in `stride`. Nodes are numbered from 0."""

    nodes: Ints
    layers: Ints
    communities: Longs
    stride: int


def column(part: pa.Table, name: str, dtype: type = np.int64) -> Array:
    return to_numpy(part[name].combine_chunks(), dtype)


def layer_places(layers: pa.ChunkedArray, names: list[str]) -> Ints:
    """Return each row's place in `names`, or -1."""
    coded = layers.combine_chunks().dictionary_encode()
    places = places_or_missing(pc.index_in(coded.dictionary.cast(TEXT), from_strings(names)))
    return places[to_numpy(coded.indices, np.int32)]


def community_totals(result: Result, of: str | None = None) -> Floats:
    """Sum a column over each community; by default, count its state nodes."""
    totals = np.zeros(0)
    for part in table_parts(result):
        weights = column(part, of, np.float64) if of else None
        sums = np.bincount(column(part, "community"), weights, len(totals)).astype(np.float64)
        sums[: len(totals)] += totals
        totals = sums
    return totals


class Digest:
    """Each property is worked out when it is first wanted, while the engine is open.

    A community's rank is its place by size, from 0 for the largest.
    """

    def __init__(self, engine: Engine, result: Result, network: Network | None = None) -> None:
        self.engine, self.result, self.network = engine, result, network
        self.summary = result.summary
        columns = column_names(result)
        #: The column that ranks members when there is no network.
        self.own_weight = next((name for name in ("flow", "probability") if name in columns), None)
        self.has_confidence = "confidence" in columns
        #: Whether the model gives a node one community in all layers.
        self.is_shared = self.summary.get("parameters", {}).get("coupling") == "shared"

    def parts(self) -> Iterator[pa.Table]:
        return (part for part in table_parts(self.result) if len(part))

    @cached_property
    def rosters(self) -> Rosters:
        values: list[str] = [self.own_weight] if self.own_weight and self.network is None else []
        values += ["confidence"] * self.has_confidence
        return read_rosters(self.engine, self.result, self.network, values)

    @cached_property
    def _weighed(self) -> Weighed:
        assert self.network is not None
        labelling = label_network(self.engine, self.rosters, self.network)
        return weigh(self.engine, labelling, Wanted(linked=self.listed[:MOST_CONNECTED]))

    @property
    def strengths(self) -> Parts[Strengths] | None:
        return None if self.network is None else self._weighed.strengths

    @property
    def sizes(self) -> Longs:
        return self.rosters.sizes

    @cached_property
    def listed(self) -> Longs:
        """The communities that the page can list, by rank."""
        order = np.argsort(-self.sizes, kind="stable")[:MOST_LISTED]
        order = order[self.sizes[order] > 0]
        most_groups = np.minimum(self.sizes[order], len(self.all_layers)).cumsum()
        return order[most_groups <= _MOST_GROUPS]

    @cached_property
    def listed_ranks(self) -> Ints:
        """The rank of each community. Those that are not listed share the one after the last."""
        ranks = np.full(len(self.sizes), len(self.listed), np.int32)
        ranks[self.listed] = np.arange(len(self.listed))
        return ranks

    @property
    def largest(self) -> Longs:
        """The communities that have a colour, by rank."""
        return self.listed[: len(PALETTE)]

    def ranks(self, communities: Longs) -> Ints:
        """Return each one's rank. Those without a colour share the one after the last colour."""
        return np.minimum(self.listed_ranks[communities], len(self.largest))

    @cached_property
    def groups(self) -> Groups:
        """Sums for each listed community in each layer, keyed by rank × n_layers + layer."""
        n_layers, kept = max(len(self.all_layers), 1), []
        for part in self.engine.fetch(sum_groups(self.engine, self.rosters, self.strengths).parts):
            communities, layers = np.divmod(part.keys, n_layers)
            ranks = self.listed_ranks[communities].astype(np.int64)
            part = part._replace(keys=ranks * n_layers + layers)
            kept.append([values[ranks < len(self.listed)] for values in part])
        columns = [np.concatenate(values) for values in zip(*kept, strict=True)]
        order = np.argsort(columns[0])
        return Groups._make(values[order] for values in columns)

    @cached_property
    def connections(self) -> Floats:
        """The weight between each two of the largest communities by rank, in both directions."""
        assert self.network is not None
        links = sum_links(self.engine.fetch(self._weighed.links))
        ends = np.divmod(links.keys.astype(np.int64), len(self.sizes))
        weights = np.zeros((min(len(self.listed), MOST_CONNECTED),) * 2)
        weights[self.listed_ranks[ends[0]], self.listed_ranks[ends[1]]] = links.weights
        weights = weights + weights.T
        np.fill_diagonal(weights, 0)
        return weights

    @cached_property
    def all_layers(self) -> list[str]:
        """The layers that have a row, in the network's order."""
        return as_text(self.rosters.layers)

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the model says so, or the layers are numbers or dates."""
        parameters = self.summary.get("parameters", {})
        return (
            parameters.get("coupling") == "ordinal"
            or parameters.get("relax_limit") is not None
            or names_give_order(self.all_layers)
        )

    @cached_property
    def _shown(self) -> Longs:
        if self.is_ordered:
            return np.array(spaced(len(self.all_layers), MOST_LAYERS), np.int64)
        return np.sort(np.argsort(-self.rosters.layer_sizes, kind="stable")[:MOST_LAYERS])

    @cached_property
    def _shown_places(self) -> Ints:
        places = np.full(len(self.all_layers), -1, np.int32)
        places[self._shown] = np.arange(len(self._shown))
        return places

    @cached_property
    def layers(self) -> list[str]:
        """The layers that pictures show: evenly spaced if they are ordered, or the largest."""
        return [self.all_layers[layer] for layer in self._shown]

    @cached_property
    def by_layer(self) -> Longs:
        """The state nodes of each colour, and then all others, in each shown layer."""
        ranks, layers = np.divmod(self.groups.keys, len(self.all_layers))
        places = self._shown_places[layers]
        shown = (places >= 0) & (ranks < len(self.largest))
        counts = np.zeros((len(self.largest) + 1, len(self.layers)), np.int64)
        counts[ranks[shown], places[shown]] = self.groups.sizes[shown]
        counts[-1] = self.rosters.layer_sizes[self._shown] - counts.sum(axis=0)
        return counts

    @cached_property
    def sample(self) -> Sample:
        rosters = self.rosters
        stride = math.ceil(rosters.layer_sizes[self._shown].sum() / MOST_ROWS) or 1
        starts = Each(rosters.starts[:-1].tolist())
        drawn = self.engine.collect(_draw, rosters.parts, starts, self._shown_places, stride)
        nodes, layers, communities = zip(*drawn, strict=True)
        numbers = number_keys(join(nodes, np.int64))[1]
        return Sample(numbers, join(layers, np.int32), join(communities, np.int64), stride)

    @cached_property
    def similarity(self) -> Floats:
        """For each two layers, the share of their common nodes' memberships that hold in both."""
        from scipy.sparse import csr_array

        nodes, layers, communities, _ = self.sample
        memberships = number_keys(nodes.astype(np.int64) * len(self.sizes) + communities)[1]
        shape = len(nodes), len(self.layers)
        held, member = (
            csr_array((np.ones(len(nodes)), (rows, layers)), shape) for rows in (nodes, memberships)
        )
        common = (held.T @ held.sign()).toarray()
        with np.errstate(invalid="ignore"):
            return np.asarray(2 * (member.T @ member).toarray() / (common + common.T))

    def flow(self, source: int, target: int) -> Floats:
        """Count the nodes of each rank in one shown layer that have each rank in another.

        A node in several communities is shared evenly among them.
        """
        from scipy.sparse import csr_array

        nodes, layers, communities, stride = self.sample
        shape, sides = (nodes.max(initial=0) + 1, len(self.largest) + 1), []
        for layer in (source, target):
            here, ranks = nodes[layers == layer], self.ranks(communities[layers == layer])
            sides.append(csr_array((1 / np.bincount(here)[here], (here, ranks)), shape))
        return np.asarray((sides[0].T @ sides[1]).toarray() * stride)


def spaced(n: int, most: int) -> list[int]:
    """Choose at most so many of `range(n)`, evenly and with both ends."""
    return list(np.linspace(0, n - 1, min(n, most)).round().astype(int).tolist())


def _draw(roster: Roster, start: int, places: Ints, stride: int) -> tuple[Longs, Ints, Array]:
    """Return the nodes, places and communities of the rows that are in the sample."""
    nodes = np.arange(start, start + len(roster.names))
    # Scrambled, because every stride-th node would fall in step with an image's rows.
    bits = nodes.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93) >> np.uint64(32)
    drawn = roster.take(chosen := np.flatnonzero(bits % np.uint64(stride) == 0))
    shown = places[drawn.layers] >= 0
    owners = nodes[chosen][drawn.node_of_rows()]
    return owners[shown], places[drawn.layers[shown]], drawn.communities[shown]
