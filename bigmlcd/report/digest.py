"""Reduce a result, part by part, to the little that its pictures show."""

import graphlib
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, join, number_keys
from bigmlcd.report.canvas import PALETTE
from bigmlcd.result import Result, table_parts
from bigmlcd.store.arrow import TEXT, from_numpy, from_strings, places_or_missing, to_numpy
from bigmlcd.store.format.layers import as_text, order_layers
from bigmlcd.store.format.names import hash_names

MOST_LAYERS = 40
#: Layers are compared on about this many rows at most.
MOST_ROWS = 2**20

_MOST_SUCCESSIONS = 10**5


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
    """Each property reads the result once, when it is first wanted."""

    def __init__(self, result: Result) -> None:
        self.result, self.summary = result, result.summary

    def parts(self) -> Iterator[pa.Table]:
        return (part for part in table_parts(self.result) if len(part))

    @cached_property
    def sizes(self) -> Floats:
        return community_totals(self.result)

    @cached_property
    def largest(self) -> Longs:
        """The communities that have a colour, largest first."""
        order = np.argsort(-self.sizes, kind="stable")[: len(PALETTE)]
        return order[self.sizes[order] > 0]

    def ranks(self, communities: Longs) -> Ints:
        """Return each one's place among the largest. All others share the place after them."""
        ranks = np.full(len(self.sizes), len(self.largest), np.int32)
        ranks[self.largest] = np.arange(len(self.largest))
        return ranks[communities]

    @cached_property
    def layer_sizes(self) -> dict[str, int]:
        """The layers that have a row, in the network's order."""
        counts: Counter[str] = Counter()
        successions: set[tuple[str, str]] = set()
        for part in self.parts():
            coded, nodes = part["layer"].combine_chunks().dictionary_encode(), part["node"]
            names, places = as_text(coded.dictionary), to_numpy(coded.indices, np.int64)
            counts.update(dict(zip(names, np.bincount(places).tolist(), strict=True)))
            # A node's rows follow the layers' order, which a result records nowhere else.
            same = to_numpy(pc.equal(nodes[1:], nodes[:-1]).combine_chunks(), np.int8) > 0
            same &= places[1:] != places[:-1]
            pairs = number_keys((places[:-1] * len(names) + places[1:])[same])[0]
            for pair in pairs[: max(_MOST_SUCCESSIONS - len(successions), 0)].tolist():
                successions.add((names[pair // len(names)], names[pair % len(names)]))
        return {name: counts[name] for name in _in_order(list(counts), successions)}

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the model says so, or the layers are numbers or dates."""
        parameters, names = self.summary.get("parameters", {}), list(self.layer_sizes)
        return (
            parameters.get("coupling") == "ordinal"
            or parameters.get("relax_limit") is not None
            or order_layers(names, (), None) == order_layers(names[::-1], (), None)
        )

    @cached_property
    def layers(self) -> list[str]:
        """The layers that pictures show: evenly spaced if they are ordered, or the largest."""
        names, sizes = list(self.layer_sizes), np.array(list(self.layer_sizes.values()))
        if self.is_ordered:
            return [names[i] for i in spaced(len(names), MOST_LAYERS)]
        return [names[i] for i in sorted(np.argsort(-sizes, kind="stable")[:MOST_LAYERS])]

    @cached_property
    def by_layer(self) -> Longs:
        """The state nodes of each rank, in each shown layer."""
        counts = np.zeros((len(self.largest) + 1, len(self.layers)), np.int64)
        for part in self.parts():
            places = layer_places(part["layer"], self.layers)
            cells = self.ranks(column(part, "community")) * len(self.layers) + places
            counts += np.bincount(cells[places >= 0], minlength=counts.size).reshape(counts.shape)
        return counts

    @cached_property
    def sample(self) -> Sample:
        stride = math.ceil(sum(self.layer_sizes[name] for name in self.layers) / MOST_ROWS) or 1
        nodes, layers, communities = [], [], []
        for part in self.parts():
            places = layer_places(part["layer"], self.layers)
            shown = np.flatnonzero(places >= 0)
            hashes = hash_names(part["node"].combine_chunks().take(from_numpy(shown)))
            rows = shown[kept := hashes % stride == 0]
            nodes.append(hashes[kept])
            layers.append(places[rows])
            communities.append(column(part, "community")[rows])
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


def _in_order(names: list[str], successions: set[tuple[str, str]]) -> list[str]:
    names = order_layers(names, (), None)
    place = {name: i for i, name in enumerate(names)}
    if any(place[before] > place[after] for before, after in successions):
        sorter = graphlib.TopologicalSorter[str](dict.fromkeys(names, ()))
        for before, after in sorted(successions):
            sorter.add(after, before)
        with suppress(graphlib.CycleError):
            return list(sorter.static_order())
    return names
