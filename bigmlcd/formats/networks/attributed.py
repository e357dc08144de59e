"""Graphs whose nodes and edges carry attributes, as GraphML, GEXF, GML and JSON list them.

A parser hands them over one by one. The nodes are held; the edges go to scratch in pieces.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.batches import Reader, both_ways
from bigmlcd.formats.bipartite import BIPARTITE
from bigmlcd.formats.limits import scratch_folder
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.edges import with_notes
from bigmlcd.formats.tables.periods import cut_times
from bigmlcd.formats.tables.table import Table, check_names, read_weights, single
from bigmlcd.kernels.arrays import Flags
from bigmlcd.store.arrow import (
    TEXT,
    from_flags,
    from_numpy,
    from_strings,
    text_scalar,
    texts_or_nulls,
    to_flags,
    to_numpy,
)
from bigmlcd.store.format.layers import ONLY_LAYER, as_text
from bigmlcd.store.source import Batch, EdgeSource

_EDGES_HELD = 2**17
_NAME_ATTRIBUTES = ("name", "label")
# As NetworkX and igraph mark the two sides of a bipartite graph.
_SIDE_ATTRIBUTES = ("bipartite", "type")
# Other attributes that may be layers, such as a type or a year, get a warning.
_LAYER_ATTRIBUTES = ("layer", "layername", "layerid", "relation", "kind")
# The IDs that writers make up, and those of bigmlcd's own state nodes.
_SERIAL = re.compile(r"[nv]?\d+(-\d+)?")
_STATE = re.compile(r"n(\d+)-(\d+)")
# The first columns of a piece. The attributes follow them.
_SOURCE, _TARGET, _LINE, _DIRECTION, _N_FIXED = range(5)
_UNSTATED = -1


@dataclass(frozen=True)
class _Piece:
    name: str
    #: The edges, or the path of an Arrow file.
    content: pa.Table | str
    owner: object
    decimal = "."

    def table(self) -> pa.Table:
        is_file = isinstance(self.content, str)
        return pa.ipc.open_stream(self.content).read_all() if is_file else self.content

    def locate(self, row: int) -> str:
        place = self.table()[_LINE][row].as_py()
        return f"{self.name}, line {place}" if place > 0 else f"{self.name}, edge {-place}"


class _Meaning(NamedTuple):
    """How a task turns a piece into edges."""

    names: pa.Array
    #: The layer of each of the file's nodes, if those are state nodes.
    node_layers: pa.Array | None
    #: The attribute that plays each role.
    roles: Mapping[str, str]
    is_directed: bool
    period: str | float | None
    date_order: str | None
    signed: bool
    #: The layers in which an undirected edge becomes two arcs.
    mirrored: Sequence[str] = ()
    #: In a bipartite graph, whether each node is on the second side.
    sides: Flags | None = None


class AttributedGraph:
    def __init__(self, name: str, options: ReadOptions, piece_rows: int) -> None:
        #: Whether an edge that does not say so is directed.
        self.is_directed = False
        #: What `export` noted about the network.
        self.notes: dict[str, Any] = {}
        self._name, self._options, self._piece_rows = name, options, min(piece_rows, _EDGES_HELD)
        self._numbers: dict[str, int] = {}
        self._declared: set[int] = set()
        kept = (*_NAME_ATTRIBUTES, "layer", *(_SIDE_ATTRIBUTES if options.bipartite else ()))
        self._of_nodes: dict[str, dict[int, str]] = {x: {} for x in kept}
        self._is_kept: dict[str, bool] = {}
        self._edges: list[tuple[int, int, int, int]] = []
        self._of_edges: dict[str, dict[int, str]] = {}
        self._pieces: list[_Piece] = []
        self._folder: files.TemporaryFolder | None = None
        self._n_edges = 0
        self._directions: set[int] = set()

    def add_node(self, key: str | None, attributes: Mapping[str, str], line: int) -> None:
        if key is None or (number := self._number(key)) in self._declared:
            problem = "has no ID" if key is None else f"repeats the ID {key[:40]!r}"
            where = f", line {line}" * (line > 0)
            raise InputError(f"{self._name}{where}: a node {problem}. Give each its own.")
        self._declared.add(number)
        for title, value in attributes.items():
            if (values := self._of_nodes.get(title.lower())) is not None and value:
                values[number] = value

    def add_edge(
        self,
        ends: tuple[str | None, str | None],
        attributes: Mapping[str, str],
        line: int,
        is_directed: bool | None = None,
    ) -> None:
        """Where a format has no lines to name, `line` is minus the number of the edge."""
        source, target = ends
        if source is None or target is None:
            where = f"line {line}" if line > 0 else f"edge {-line}"
            raise InputError(f"{self._name}, {where}: an edge lacks an end. Add it.")
        for title, value in attributes.items():
            if title not in self._is_kept:
                self._is_kept[title] = self._may_have_a_role(title)
            if self._is_kept[title] and value:
                self._of_edges.setdefault(title, {})[len(self._edges)] = value
        direction = _UNSTATED if is_directed is None else int(is_directed)
        self._directions.add(direction)
        self._edges.append((self._number(source), self._number(target), line, direction))
        if len(self._edges) == self._piece_rows:
            self._end_piece(to_scratch=True)

    def source(self, format: str) -> EdgeSource:
        """Describe what was added. Every node is kept, with or without an edge."""
        self._end_piece(to_scratch=False)
        options, (names, node_layers, named_by) = self._options, self._name_nodes()
        roles = self._find_roles(node_layers is not None)
        signed = options.signed or bool(self.notes.get("attributes", {}).get("signed"))
        is_directed = self.is_directed or (options.directed and self._directions <= {_UNSTATED})
        meaning = _Meaning(
            names, node_layers, roles, is_directed, options.period, options.date_order, signed
        )
        directed, inter_directed = self._find_directed(meaning)
        if options.bipartite and BIPARTITE not in self.notes.get("attributes", {}):
            meaning = meaning._replace(sides=self._find_sides(directed is True))
        elif not options.undirected and not isinstance(directed, bool):
            meaning = meaning._replace(mirrored=[*directed])
        has_layers = node_layers is not None or "layer" in roles
        layers = node_layers if has_layers else pa.repeat(text_scalar(ONLY_LAYER), len(names))
        pieces: list[Reader] = [partial(_read, piece, meaning) for piece in self._pieces]
        for start in range(0, len(names), self._piece_rows):
            rows = slice(start, start + self._piece_rows)
            own = None if layers is None else pa.concat_arrays([layers[rows]])
            pieces.append(partial(Batch, pa.concat_arrays([names[rows]]), layer=own))
        description = f"{format} with nodes named by {named_by}"
        description += "".join(f", {role} from {title!r}" for role, title in roles.items())
        description += "; directed" * bool(directed)
        source = EdgeSource(
            *(self._name, pieces, self._n_edges + len(names), description, directed),
            layers=[] if has_layers else [ONLY_LAYER],
            untyped=True,
            inter_directed=inter_directed,
        )
        if not self.notes or options.columns or options.period:
            return source
        return with_notes(replace(source, directed=options.directed), self.notes)

    def _number(self, key: str) -> int:
        return self._numbers.setdefault(key, len(self._numbers))

    def _may_have_a_role(self, title: str) -> bool:
        names = [*_LAYER_ATTRIBUTES, *columns.ALIASES["weight"], *columns.ALIASES["time"]]
        return columns.simplify(title) in [
            *names,
            *map(columns.simplify, self._options.columns.values()),
        ]

    def _end_piece(self, to_scratch: bool) -> None:
        if not (n_edges := len(self._edges)):
            return
        fixed = [from_numpy(column) for column in np.array(self._edges, np.int64).T]
        others = [texts_or_nulls([*map(x.get, range(n_edges))]) for x in self._of_edges.values()]
        content = pa.Table.from_arrays(fixed + others, [""] * _N_FIXED + [*self._of_edges])
        if to_scratch:
            self._folder = self._folder or files.TemporaryFolder(scratch_folder(self._options.text))
            path = str(self._folder.path / str(len(self._pieces)))
            with pa.ipc.new_stream(path, content.schema) as file:
                file.write_table(content)
            content = path
        self._pieces.append(_Piece(self._name, content, self._folder))
        self._n_edges, self._edges, self._of_edges = self._n_edges + n_edges, [], {}

    def _name_nodes(self) -> tuple[pa.Array, pa.Array | None, str]:
        """Return each node's name, its layer if nodes are state nodes, and what named them.

        Labels replace IDs that are mere numbers, if they tell the nodes apart.
        """
        keys = [*self._numbers]
        layers = [*map(self._of_nodes["layer"].get, range(len(keys)))]
        is_own = bool(self.notes) or all(map(_STATE.fullmatch, keys))
        for title in _NAME_ATTRIBUTES:
            labels = [self._of_nodes[title].get(i, key) for i, key in enumerate(keys)]
            if not self._of_nodes[title]:
                continue
            if is_own:
                labels, layers = self._exact(keys, labels, 0), self._exact(keys, layers, 1)
            repeats = len({*labels}) < len(keys)
            are_states = is_own or (repeats and all(layers))
            if are_states and len({*zip(labels, layers, strict=True)}) == len(keys):
                return from_strings(labels), texts_or_nulls(layers), f"{title} and layer"
            if not repeats and all(map(_SERIAL.fullmatch, keys)):
                return from_strings(labels), None, title
        return from_strings(keys), None, "ID"

    def _exact(self, keys: list[str], texts: list[Any], part: int) -> list[Any]:
        """Restore the names with characters that XML cannot hold."""
        if not (exact := self.notes.get(("exact_nodes", "exact_layers")[part])):
            return texts
        numbers = ([*key[1:].split("-"), ""][part] for key in keys)
        return [exact.get(number, text) for number, text in zip(numbers, texts, strict=True)]

    def _find_roles(self, has_states: bool) -> dict[str, str]:
        options = self._options
        if options.columns.keys() - {"weight", "layer"}:
            raise InputError(f"--columns: of {self._name}, only weight and layer can be chosen.")
        table = Table(self._name, "", [*self._is_kept], [], 0)
        roles = columns.chosen_columns(table, options.columns)
        names = [*map(columns.simplify, table.columns)]
        wanted = {"weight": columns.ALIASES["weight"], "layer": _LAYER_ATTRIBUTES}
        if options.period or options.date_order:
            wanted["layer"] = (*columns.ALIASES["time"], *_LAYER_ATTRIBUTES)
        for role, aliases in wanted.items():
            if role not in roles and (found := [names.index(x) for x in aliases if x in names]):
                roles[role] = found[0]
        if (options.period or options.date_order) and "layer" not in roles:
            raise InputError(f"{self._name} has no times. Name them: --columns layer=ATTRIBUTE.")
        columns.warn_of_near_misses(table, roles, options.columns)
        if has_states and "layer" not in options.columns:
            roles.pop("layer", None)
        return {role: table.columns[place] for role, place in roles.items()}

    def _find_sides(self, is_directed: bool) -> Flags | None:
        """Without an attribute of two values, the direction of the edges shows the sides."""
        for title in _SIDE_ATTRIBUTES:
            values = self._of_nodes[title]
            if len(values) == len(self._numbers) and len(kinds := {*values.values()}) == 2:
                second = max(kinds)
                return np.array([values[i] == second for i in range(len(values))])
        if not is_directed:
            raise InputError(
                f"{self._name} does not say which side each node is on. Set the node attribute "
                "bipartite to 0 or 1, or give --directed if each edge starts at the first side."
            )
        return None

    def _find_directed(self, meaning: _Meaning) -> tuple[bool | frozenset[str], bool | None]:
        """Return the layers that have a directed edge, and whether edges between layers are."""
        kinds = {meaning.is_directed if x == _UNSTATED else bool(x) for x in self._directions}
        if len(kinds) < 2:
            return kinds == {True} or self._options.directed, None
        directed, inter_directed = set(), False
        for piece in self._pieces:
            batch, is_arc = _edges_of(piece, meaning)
            if batch.layer is None:
                return frozenset([ONLY_LAYER]), None
            is_inter = np.zeros(len(is_arc), bool)
            if batch.target_layer is not None:
                is_inter = to_flags(pc.not_equal(batch.layer, batch.target_layer))
            inter_directed |= bool((is_arc & is_inter).any())
            own = batch.layer.take(from_numpy(np.flatnonzero(is_arc & ~is_inter)))
            directed |= {*as_text(pc.unique(own))}
        return frozenset(directed), inter_directed


def _read(piece: _Piece, meaning: _Meaning) -> Batch:
    batch, is_arc = _edges_of(piece, meaning)
    if not meaning.mirrored:
        return batch
    is_mirrored = ~is_arc
    if batch.layer is not None:
        is_mirrored &= to_flags(pc.is_in(batch.layer.cast(TEXT), from_strings(meaning.mirrored)))
    if batch.target_layer is not None:
        is_mirrored &= to_flags(pc.equal(batch.layer, batch.target_layer))
    return both_ways(batch, is_mirrored)


def _edges_of(piece: _Piece, meaning: _Meaning) -> tuple[Batch, Flags]:
    """Return the edges, and which of them are directed."""
    table = piece.table()
    sources, targets = single(table[_SOURCE]), single(table[_TARGET])
    if meaning.sides is not None:
        first, second = (meaning.sides[to_numpy(x, np.int64)] for x in (sources, targets))
        if (is_within := first == second).any():
            where = piece.locate(int(is_within.argmax()))
            raise InputError(f"{where}: the edge is within one side. Remove it.")
        turn = partial(pc.if_else, from_flags(first))
        sources, targets = turn(targets, sources), turn(sources, targets)
    batch = Batch(meaning.names.take(sources), meaning.names.take(targets))
    values = {
        role: single(table[title]) if title in table.column_names else pa.nulls(len(table), TEXT)
        for role, title in meaning.roles.items()
    }
    if "weight" in values:
        weights = pc.coalesce(pc.utf8_trim_whitespace(values["weight"]), text_scalar("1"))
        batch = batch._replace(
            weight=from_numpy(read_weights(piece, weights, signed=meaning.signed))
        )
    if "layer" in values:
        layers = check_names(piece, values["layer"], "layer")
        if meaning.period or meaning.date_order:
            layers = cut_times(piece, layers, meaning.period, meaning.date_order)
        batch = batch._replace(layer=layers)
    elif meaning.node_layers is not None:
        own, other = (
            check_names(piece, meaning.node_layers.take(x), "layer") for x in (sources, targets)
        )
        batch = batch._replace(layer=own, target_layer=other)
    directions = to_numpy(single(table[_DIRECTION]), np.int64)
    return batch, np.where(directions == _UNSTATED, meaning.is_directed, directions > 0)
