"""NetworkX and igraph graphs: one a layer, or one whose edges have a `layer` attribute."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.formats.networks import single_cell
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.frames import to_column
from bigmlcd.formats.tables.table import check_names, read_weights
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.format.layers import ONLY_LAYER, as_text, check_layer_count, find_layer
from bigmlcd.store.source import Batch, EdgeSource


def is_graph(source: object) -> bool:
    return any(hasattr(type(source), mark) for mark in ("add_edges_from", "get_edgelist"))


def by_layer(source: Any) -> Mapping[Any, Any]:
    """A list's layers are numbered from 0."""
    if isinstance(source, Mapping):
        return source
    return dict(enumerate(source if isinstance(source, list | tuple) else [source]))


class _Graph:
    """The few things that both libraries have, under one name."""

    def __init__(self, graph: Any, layer: object) -> None:
        self._graph, self._layer, self._is_igraph = graph, layer, hasattr(graph, "get_edgelist")
        if not self._is_igraph:
            keys, self._ends = list(graph), list(graph.edges())
        else:
            keys = _igraph_names(graph)
            self._ends = [(keys[a], keys[b]) for a, b in graph.get_edgelist()]
        self.keys: list[Any] = keys
        self.names = [_name(key) for key in keys]
        if len(set(map(str, self.names))) < len(keys):
            raise InputError(f"The graph of layer {layer} has two nodes of one name. Rename one.")

    def turn_to_second_side(self) -> None:
        """Start each edge at the side that NetworkX's `bipartite` or igraph's `type` calls 0."""
        if self._is_igraph:
            has_sides = "type" in self._graph.vs.attributes()
            sides = self._graph.vs["type"] if has_sides else [None]
        else:
            sides = [side for _, side in self._graph.nodes(data="bipartite")]
        if not {*sides} <= {0, 1}:
            if self._graph.is_directed():
                return
            raise InputError(
                f"The graph of layer {self._layer} does not say which side each node is on. Set "
                "the node attribute bipartite (in igraph, type) to 0 or 1."
            )
        side = dict(zip(self.keys, sides, strict=True))
        self._ends = [(b, a) if side[a] else (a, b) for a, b in self._ends]
        for row, (a, b) in enumerate(self._ends):
            if side[a] == side[b]:
                raise InputError(f"{self.locate(row)} is within one side. Remove it.")

    def end(self, which: int) -> pa.Array:
        return to_column([_name(edge[which]) for edge in self._ends])

    def attribute(self, name: str) -> list[Any] | None:
        """Return each edge's value, or None if no edge has one."""
        if self._is_igraph:
            values = self._graph.es[name] if name in self._graph.es.attributes() else []
        else:
            values = [value for _, _, value in self._graph.edges(data=name)]
        return values if any(value is not None for value in values) else None

    def set_attribute(self, name: str, values: list[Any]) -> None:
        if self._is_igraph:
            self._graph.vs[name] = values
        else:
            for key, value in zip(self.keys, values, strict=True):
                self._graph.nodes[key].pop(name, None)
                if value is not None:
                    self._graph.nodes[key][name] = value

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        return [self.end(which) for which in columns]

    def locate(self, row: int) -> str:
        return f"the graph of layer {self._layer}, edge {self._ends[row]}"


def _igraph_names(graph: Any) -> list[Any]:
    """leidenalg asks for `id`, and igraph keeps NetworkX's names as `_nx_name`."""
    for attribute in ("name", "_nx_name", "id"):
        if attribute in graph.vs.attributes():
            names: list[Any] = graph.vs[attribute]
            # igraph reads the numbers in a file as floats.
            return [
                int(x) if isinstance(x, float) and x.is_integer() and attribute == "id" else x
                for x in names
            ]
    return list(range(graph.vcount()))


def _name(key: object) -> object:
    """Any other key, such as a tuple, is named by its text."""
    return int(key) if isinstance(key, numbers.Integral) else str(key)


def open_graphs(graphs: Any, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """A graph's nodes are present in its layer, with or without an edge."""
    check_layer_count(len(layers := by_layer(graphs)))
    if options.columns.keys() - {"weight", "layer"}:
        raise InputError("For graphs, columns names the edge attributes weight and layer only.")
    names, batches, used = to_column([_layer_name(layer) for layer in layers]), [], set()
    declared = names.to_pylist() if pa.types.is_integer(names.type) else as_text(names)
    for name, (layer, given) in zip(names, layers.items(), strict=True):
        graph = _Graph(given, layer)
        if options.bipartite:
            graph.turn_to_second_side()
        nodes, edges = Batch(to_column(graph.names)), Batch(*graph.read([0, 1]))
        if weights := graph.attribute(options.columns.get("weight", "weight")):
            column = to_column([1 if weight is None else weight for weight in weights])
            values = read_weights(graph, column, signed=options.signed)
            edges = edges._replace(weight=from_numpy(values))
            used.add("weight")
        if len(layers) == 1 and (own := graph.attribute(options.columns.get("layer", "layer"))):
            edges, declared = edges._replace(layer=check_names(graph, to_column(own), "layer")), []
            used.add("layer")
        else:
            nodes, edges = (
                b._replace(layer=pa.repeat(name, len(b.source))) for b in (nodes, edges)
            )
        batches += [nodes, edges]
    for role in options.columns.keys() - used:
        raise InputError(f"columns: no edge attribute {options.columns[role]!r} gives a {role}.")
    are_directed = [graph.is_directed() for graph in layers.values()]
    if options.directed and not options.bipartite and not all(are_directed):
        raise InputError("An undirected graph cannot be read as directed. Convert it first.")
    directed = frozenset(n for n, yes in zip(as_text(names), are_directed, strict=True) if yes)
    pieces: list[Callable[[], Batch]] = [
        partial(Batch, *(c and pa.concat_arrays([c[row : row + piece_rows]]) for c in batch[:5]))
        for batch in batches
        for row in range(0, len(batch.source), piece_rows)
    ]
    return EdgeSource(
        name="the graphs",
        pieces=pieces,
        n_rows=sum(len(batch.source) for batch in batches),
        description="graphs" + f" with the edge attributes {', '.join(sorted(used))}" * bool(used),
        directed=all(are_directed) or directed,
        layers=declared,
    )


def _layer_name(layer: object) -> object:
    return str(layer) if isinstance(layer, tuple) else layer


def annotate(
    graphs: Any, parts: Iterable[pa.Table], column: str, attribute: str, as_lists: bool
) -> None:
    """Give each graph's nodes their values in its layer. A lone graph gets a dict by layer."""
    if single_cell.is_single_cell(graphs):
        from bigmlcd.formats.export.single_cell import annotate as annotate_cells

        annotate_cells(graphs, parts, column, attribute)
        return
    values: dict[str, dict[str, Any]] = {}
    layer_names: dict[str, Any] = {}
    for part in parts:
        nodes, texts = (as_text(part[name]) for name in ("node", "layer"))
        layer_names |= dict(zip(texts, part["layer"].to_pylist(), strict=True))
        for node, layer, value in zip(nodes, texts, part[column].to_pylist(), strict=True):
            known = values.setdefault(layer, {})
            known[node] = [*known.get(node, ()), value] if as_lists else value
    layers = by_layer(graphs)
    if not layers or not all(map(is_graph, layers.values())):
        raise InputError("annotate takes an AnnData, a MuData, or NetworkX or igraph graphs.")
    if is_graph(graphs):
        graph = _Graph(graphs, ONLY_LAYER)
        found = [
            {layer_names[layer]: known[name] for layer, known in values.items() if name in known}
            for name in map(str, graph.names)
        ]
        is_flat = len(values) == 1 and not graph.attribute("layer")
        flat = [next(iter(each.values()), None) if is_flat else each or None for each in found]
        graph.set_attribute(attribute, flat)
        return
    texts = as_text(to_column([_layer_name(layer) for layer in layers]))
    if values and not values.keys() & texts:
        find_layer(texts[0], list(values), "annotate")
    for text, given in zip(texts, layers.values(), strict=True):
        graph, known = _Graph(given, text), values.get(text, {})
        graph.set_attribute(attribute, [known.get(str(name)) for name in graph.names])
