"""Write GraphML, as Gephi reads it: a node for each state node."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.formats.export.infomap_writers import find_places
from bigmlcd.formats.export.listing import list_edges, list_states, network_notes
from bigmlcd.formats.export.writers import write_lines
from bigmlcd.formats.tables.table import single
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.arrow import TEXT, concatenate, from_numpy, from_strings, text_scalar, to_flags
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.network import Network, manifest_of

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"


def write_graphml(
    parts: Iterator[pa.Table] | None,
    network: Network | None,
    path: Path,
    nodes: pa.Array,
    layers: pa.Array,
) -> None:
    """`parts` have a row at most for each state node. Without `network`, there are no edges."""
    first = [] if parts is None else [next(parts)]
    extra = [f for part in first for f in part.schema if f.name not in ("node", "layer")]
    keys = [("node", "label", "string"), ("node", "layer", "string")]
    keys += [("node", field.name, _type_name(field.type)) for field in extra]
    keys += [("edge", "weight", "double"), ("edge", "layer", "string")]
    keys += [("graph", "bigmlcd", "string")] * (network is not None)
    directed = network is not None and all(x.directed for x in manifest_of(network).layers)
    written = []

    def write_nodes(own: Ints, layer: Ints, **values: pa.Array) -> None:
        names = {"label": nodes.take(from_numpy(own)), "layer": layers.take(from_numpy(layer))}
        data = (_data(f"node_{key}", column) for key, column in (names | values).items())
        write_lines(file, '<node id="', _state_ids(own, layer), '">', *data, "</node>")

    with path.open("wb") as file:
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
            *(
                f'<key id="{owner}_{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>'
                for owner, name, kind in keys
            ),
            f'<graph edgedefault="{"un" * (not directed)}directed">\n',
        ]
        file.write("\n".join(lines).encode())
        if network is not None:
            exact = {"exact_nodes": _not_xml(nodes), "exact_layers": _not_xml(layers)}
            notes = from_strings([json.dumps(network_notes(network) | exact)])
            write_lines(file, _data("graph_bigmlcd", notes))
        for part in chain(first, parts or ()):
            own = find_places(single(part["node"]), nodes, "node")
            layer = find_places(single(part["layer"]), layers, "layer")
            write_nodes(own, layer, **{field.name: single(part[field.name]) for field in extra})
            written.append(own.astype(np.int64) * len(layers) + layer)
        if network is not None:
            known = np.sort(np.concatenate([*written, [np.iinfo(np.int64).max]]))
            is_absent = np.ones(len(nodes), bool)
            for own, layer in list_states(network):
                is_absent[own] = False
                states = own.astype(np.int64) * len(layers) + layer
                is_new = known[np.searchsorted(known, states)] != states
                write_nodes(own[is_new], layer[is_new])
            absent = from_numpy(np.flatnonzero(is_absent))  # They are in no layer.
            labels = _data("node_label", nodes.take(absent))
            write_lines(file, '<node id="n', absent, '">', labels, "</node>")
            _write_edges(file, network, layers, directed)
        file.write(b"</graph>\n</graphml>\n")


def _write_edges(file: BinaryIO, network: Network, layers: pa.Array, by_default: bool) -> None:
    manifest = manifest_of(network)
    for kind in (Kind.INTRA, Kind.INTER):
        for edges in list_edges(network, kind):
            is_inter = kind == Kind.INTER
            own = manifest.inter_directed if is_inter else manifest.layers[edges.layers[0]].directed
            write_lines(
                file,
                *('<edge source="', _state_ids(edges.sources, edges.layers)),
                *('" target="', _state_ids(edges.targets, edges.target_layers)),
                f'" directed="{str(own).lower()}' * (own != by_default) + '">',
                _data("edge_weight", from_numpy(edges.weights)),
                "" if is_inter else _data("edge_layer", layers.take(from_numpy(edges.layers))),
                "</edge>",
            )


def _not_xml(names: pa.Array) -> dict[int, str]:
    """Return, by number, the names with a character that XML forbids."""
    places = np.flatnonzero(to_flags(pc.match_substring_regex(names.cast(TEXT), _NOT_XML)))
    return {place: names[place].as_py() for place in places.tolist()}


def _state_ids(nodes: Ints, layers: Ints) -> pa.Array:
    return concatenate("n", from_numpy(nodes), "-", from_numpy(layers))


def _data(key: str, values: pa.Array) -> pa.Array:
    text = values.cast(TEXT)
    if values.type in (pa.string(), TEXT):
        for char, escape in _ESCAPES.items():
            text = pc.replace_substring(text, char, escape)
        text = pc.replace_substring_regex(text, _NOT_XML, "\ufffd")
    return pc.coalesce(concatenate(f'<data key="{key}">', text, "</data>"), text_scalar(""))


def _type_name(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind):
        return "long"
    return "double" if pa.types.is_floating(kind) else "string"


def one_row_each(table: pa.Table) -> pa.Table:
    """Keep a state node's largest community, and list all of its communities as text."""
    grouped = table.sort_by("community").group_by(["node", "layer"], use_threads=False)
    rest = [name for name in table.column_names if name not in ("node", "layer")]
    merged = grouped.aggregate([*((name, "first") for name in rest), ("community", "list")])
    texts = merged["community_list"].cast(pa.large_list(TEXT))
    columns = [merged[name] for name in ("node", "layer", *(f"{name}_first" for name in rest))]
    columns.append(pc.binary_join(texts, text_scalar(" ")))
    return pa.Table.from_arrays(columns, ["node", "layer", *rest, "communities"])
