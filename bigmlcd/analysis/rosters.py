"""A result's rows, sorted by node and cut into rosters: ranges of names that fit in a task.

This is a sample sort. Most results are in order already, and then their rows hardly move.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd import progress
from bigmlcd.analysis.columns import compact, starts_a_run
from bigmlcd.analysis.layer_order import infer_order
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.formats.tables.frames import FramePiece
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import TablePiece
from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs, group_by, join, number_keys, offsets
from bigmlcd.result import Result, as_partition, table_parts
from bigmlcd.store.arrow import from_numpy, places_or_missing, to_flags, to_numpy
from bigmlcd.store.format.layers import as_text
from bigmlcd.store.format.names import find_parts, plain
from bigmlcd.store.network import Network, layer_names

#: The rows of a roster, unless memory allows fewer.
MOST_ROWS = 2**21
#: The working memory of the hungriest task, for each row of its roster.
_ROW_BYTES = 200
#: Names sampled for each roster: enough to make their sizes even to a few percent.
_SAMPLES = 64


class Roster(NamedTuple):
    """Some nodes and all their rows, by node, layer and community. Numbers are `compact`."""

    names: pa.Array
    #: How many rows each node has.
    lengths: Array
    #: Each row's place in `Rosters.layers`.
    layers: Array
    communities: Array
    #: Other columns of the result.
    values: dict[str, Array]

    def node_of_rows(self) -> Longs:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def names_of(self, nodes: Array) -> pa.Array:
        return self.names.take(from_numpy(nodes))

    def state_keys(self, n_layers: int) -> Longs:
        """Return node × n_layers + layer for each row. It repeats where communities overlap."""
        return np.asarray(self.node_of_rows() * n_layers + self.layers, np.int64)

    def take(self, nodes: Array) -> "Roster":
        lengths = self.lengths[nodes]
        shifts = offsets(self.lengths)[nodes] - offsets(lengths)[:-1]
        rows = np.repeat(shifts, lengths) + np.arange(lengths.sum(dtype=np.int64))
        return Roster(
            self.names_of(nodes),
            lengths,
            self.layers[rows],
            self.communities[rows],
            {name: values[rows] for name, values in self.values.items()},
        )


@dataclass(frozen=True)
class Rosters:
    """A whole result. Roster i + 1 begins with the name `splitters[i]`."""

    parts: Parts[Roster]
    splitters: pa.Array
    #: Counting through all rosters, the first node of each, and then the number of nodes.
    starts: Longs
    #: The layers that have a row, in the network's order, and how many each has.
    layers: pa.Array
    layer_sizes: Longs
    #: The rows of each community, by its number.
    sizes: Longs
    #: Whether some state node is in two communities.
    overlaps: bool
    #: The working memory of a task that takes a roster.
    task_bytes: int


class _Contents(NamedTuple):
    """What the driver learns of a piece of the table. Its rows hold places in these arrays."""

    sample: pa.Array
    layers: pa.Array
    layer_sizes: Longs
    #: earlier × len(layers) + later, for the layers of a node's successive rows.
    successions: Longs


def column_names(result: Result) -> list[str]:
    source = as_partition(result)
    if isinstance(source, pa.Table):
        return list(source.column_names)
    return list(open_table(source, MOST_ROWS).columns)


def concatenate(rosters: Sequence[Roster]) -> Roster:
    names, *arrays, values = zip(*rosters, strict=True)
    lengths, layers, communities = map(np.concatenate, arrays)
    joined = {name: np.concatenate([part[name] for part in values]) for name in values[0]}
    return Roster(pa.concat_arrays(names), lengths, layers, communities, joined)


def find_rosters(names: pa.Array, splitters: pa.Array) -> Ints:
    """Return the roster in whose range each name lies."""
    if not len(names):
        return np.empty(0, np.int32)
    # Names that are in order span few rosters, so most splitters need no comparing.
    extremes = pc.min_max(names).values()
    low, high = (int(to_flags(pc.less_equal(splitters, end)).sum()) for end in extremes)
    return find_parts(names, splitters[low:high]) + np.int32(low)


def read_rosters(
    engine: Engine, result: Result, network: Network | None, values: Sequence[str] = ()
) -> Rosters:
    """`network` gives the order of the layers. `values` are other columns to take along."""
    most_rows = min(MOST_ROWS, engine.plan.task_bytes // _ROW_BYTES)
    with progress.stage("reading the result"):
        pieces, contents = _read_pieces(engine, result, values, most_rows)
        sizes = np.zeros(0, np.int64)
        for communities, counts in engine.fetch(engine.map(_count_communities, pieces)):
            sizes = np.pad(sizes, (0, max(int(communities.max(initial=-1)) + 1 - len(sizes), 0)))
            sizes[communities] += counts

        layers = _order_layers(contents, network)
        layer_places = [places_or_missing(pc.index_in(x.layers, layers)) for x in contents]
        sample = pa.concat_arrays([piece.sample for piece in contents]).sort()
        splitters = pc.unique(sample.take(from_numpy(np.arange(0, len(sample), _SAMPLES))))[1:]

        mail = engine.step(_deal, pieces, Each(layer_places), splitters).mail
        del pieces
        parts, _, reports = engine.step(_sort, mail, len(layers), n=len(splitters) + 1)
    n_nodes, overlaps = zip(*reports, strict=True)
    layer_sizes = np.bincount(
        join(layer_places, np.int64), join((piece.layer_sizes for piece in contents), np.int64)
    )
    return Rosters(
        parts,
        splitters,
        offsets(np.array(n_nodes)),
        layers,
        layer_sizes.astype(np.int64),
        sizes,
        any(overlaps),
        min(int(sizes.sum()), most_rows) * _ROW_BYTES,
    )


def _read_pieces(
    engine: Engine, result: Result, values: Sequence[str], most_rows: int
) -> tuple[Parts[Roster], list[_Contents]]:
    source = as_partition(result)
    table = open_table(source, most_rows // 2)
    names = ["node", "layer", "community", *values]
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(f"{table.name} has no column {missing[0]}. Run the detection again.")
    columns = {name: table.columns.index(name) for name in names}
    pieces = list(table.pieces) or [FramePiece(next(table_parts(result)), 0)]
    engine.reserve(min(table.n_rows, most_rows) * _ROW_BYTES)
    stride = max(most_rows // _SAMPLES, 1)
    if isinstance(source, str) and engine.blind_workers(source):
        # Workers on other machines cannot open the file, so it goes to them piece by piece.
        in_order = {name: place for place, name in enumerate(names)}
        copies = (
            FramePiece(pa.table(piece.read([*columns.values()]), names), 0) for piece in pieces
        )
        steps = [engine.step(_read, copy, in_order, stride, n=1) for copy in copies]
    else:
        steps = [engine.step(_read, Each(pieces), columns, stride)]
    contents = [report for step in steps for report in step.reports]
    return engine.chain([step.kept for step in steps]), contents


def _read(piece: TablePiece, columns: dict[str, int], stride: int) -> Out:
    """Keep a piece as a roster in no order, with a node for each run of rows that share a name."""
    read = dict(zip(columns, piece.read([*columns.values()]), strict=True))
    names, communities = plain(read.pop("node")), to_numpy(read.pop("community"), np.int64)
    layers, layer_places = _encode(read.pop("layer"))
    is_first = _names_change(names)
    firsts = np.flatnonzero(is_first)
    roster = Roster(
        names.take(from_numpy(firsts)),
        compact(np.diff(firsts, append=len(names))),
        compact(layer_places),
        compact(communities),
        {name: to_numpy(column, np.float64) for name, column in read.items()},
    )
    follows = np.flatnonzero(~is_first & starts_a_run(layer_places))
    pairs = layer_places[follows - 1].astype(np.int64) * len(layers) + layer_places[follows]
    sample = names.take(from_numpy(np.arange(0, len(names), stride)))
    contents = _Contents(sample, layers, np.bincount(layer_places), number_keys(pairs)[0])
    return Out(roster, report=contents)


def _encode(column: pa.Array) -> tuple[pa.Array, Ints]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    coded = column.dictionary_encode()
    return coded.dictionary, to_numpy(coded.indices, np.int32)


def _names_change(names: pa.Array) -> Flags:
    changes = to_flags(pc.not_equal(names[1:], names[:-1]))
    return np.concatenate([np.ones(min(len(names), 1), bool), changes])


def _count_communities(piece: Roster) -> tuple[Longs, Longs]:
    communities, places = number_keys(piece.communities)
    return communities, np.bincount(places)


def _order_layers(contents: list[_Contents], network: Network | None) -> pa.Array:
    layers = pc.unique(pa.concat_arrays([piece.layers for piece in contents]))
    place = {name: i for i, name in enumerate(as_text(layers))}
    if network is not None:
        order = [name for name in as_text(layer_names(network)) if name in place]
        if unknown := sorted(set(place) - set(order)):
            raise InputError(
                f"The result has a layer {unknown[0]!r}, and its network has none. "
                "Run the detection again."
            )
    else:
        successions: set[tuple[str, str]] = set()
        for piece in contents:
            names = as_text(piece.layers)
            pairs = (divmod(pair, len(names)) for pair in piece.successions.tolist())
            successions.update((names[before], names[after]) for before, after in pairs)
        order = infer_order(list(place), successions)
    return layers.take(from_numpy(np.array([place[name] for name in order], np.int64)))


def _deal(piece: Roster, layer_places: Ints, splitters: pa.Array) -> Out:
    piece = piece._replace(layers=compact(layer_places)[piece.layers])
    indptr, order = group_by(find_rosters(piece.names, splitters), len(splitters) + 1)
    if len(nodes := split(order, indptr)) < 2:
        return Out(send={next(iter(nodes), 0): piece})
    return Out(send={roster: piece.take(at) for roster, at in nodes.items()})


def _sort(inbox: dict[int, Roster], n_layers: int) -> Out:
    """Keep a roster. Report its nodes, and whether communities overlap."""
    runs = concatenate(list(inbox.values()))
    if not to_flags(pc.less_equal(runs.names[:-1], runs.names[1:])).all():
        runs = runs.take(to_numpy(pc.sort_indices(runs.names), np.int64))
    is_new = _names_change(runs.names)
    node_of_rows = np.repeat(np.cumsum(is_new) - 1, runs.lengths)
    keys = node_of_rows * n_layers + runs.layers
    rows: Array | slice = slice(None)
    if not (keys[:-1] < keys[1:]).all():
        rows = np.lexsort((runs.communities, keys))
    roster = Roster(
        runs.names.take(from_numpy(np.flatnonzero(is_new))),
        compact(np.bincount(node_of_rows)),
        runs.layers[rows],
        runs.communities[rows],
        {name: values[rows] for name, values in runs.values.items()},
    )
    overlaps = not starts_a_run(keys[rows]).all()
    return Out(roster, report=(len(roster.names), overlaps))
