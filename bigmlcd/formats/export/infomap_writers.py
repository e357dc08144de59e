"""Write Infomap's .net, .clu and .tree."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.export.listing import all_names, has_weights, list_edges
from bigmlcd.formats.export.writers import write_lines
from bigmlcd.formats.networks.infomap import INTER_NOTE, KIND_NOTE, KINDS
from bigmlcd.formats.networks.numbered import NamesById
from bigmlcd.formats.tables.table import single
from bigmlcd.kernels.arrays import Array, Ints, Longs
from bigmlcd.progress import log
from bigmlcd.store.arrow import (
    TEXT,
    concatenate,
    from_numpy,
    from_strings,
    places_or_missing,
    to_flags,
    to_numpy,
)
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.network import Network, layer_names, manifest_of
from bigmlcd.version import __version__

_LARGEST_ID = 2**32 - 2
_ROWS_AT_ONCE = 2**18


def number(names: pa.Array) -> NamesById:
    """Names are their own IDs if they are ascending integers that Infomap can hold."""
    if are_ids(names):
        return NamesById(to_numpy(names, np.int64), names)
    return NamesById(np.arange(len(names)) + 1, names.cast(TEXT))


def are_ids(names: pa.Array) -> bool:
    if not pa.types.is_integer(names.type):
        return False
    return bool(
        (np.diff(to_numpy(names, np.float64), prepend=-1, append=_LARGEST_ID + 1) > 0).all()
    )


def write_net(network: Network, path: Path) -> None:
    manifest = manifest_of(network)
    nodes, layers = number(all_names(network)), number(layer_names(network))
    directed = [layer.directed for layer in manifest.layers]
    if any(directed):
        mixed = " It cannot mix directed and undirected layers." * (not all(directed))
        log.warning("Infomap reads no direction from a file: run it with --directed.%s", mixed)
    weighted = has_weights(network)

    def write_links(weights: Array, *ends: Longs) -> None:
        columns = [*ends, weights] if weighted else ends
        write_lines(file, *[part for c in columns for part in (" ", from_numpy(c))][1:])

    with path.open("wb") as file:
        file.write(f"# bigmlcd {__version__}\n".encode())
        file.writelines(f"{KIND_NOTE}{x}\n".encode() for x in KINDS if manifest.attributes.get(x))
        marks = from_strings([" directed" * each for each in directed])
        _write_labels(file, "# layer ", layers, marks)
        if manifest.n_inter_edges:
            file.write(f"{INTER_NOTE}{'un' * (not manifest.inter_directed)}directed\n".encode())
        file.write(f"*Vertices {len(nodes.ids)}\n".encode())
        _write_labels(file, "", nodes)
        switches = manifest.attributes.get("inter_switches") and all(
            (e.sources == e.targets).all() for e in list_edges(network, Kind.INTER)
        )
        if manifest.n_inter_edges and not switches:
            file.write(b"*Multilayer\n")
            for e in list_edges(network, Kind.INTRA, Kind.INTER):
                source = layers.ids[e.layers], nodes.ids[e.sources]
                write_links(e.weights, *source, layers.ids[e.target_layers], nodes.ids[e.targets])
            return
        file.write(b"*Intra\n")
        for e in list_edges(network, Kind.INTRA):
            write_links(e.weights, layers.ids[e.layers], nodes.ids[e.sources], nodes.ids[e.targets])
        file.write(b"*Inter\n" * bool(manifest.n_inter_edges))
        for e in list_edges(network, Kind.INTER):
            source = layers.ids[e.layers], nodes.ids[e.sources]
            write_links(e.weights, *source, layers.ids[e.target_layers])


def write_modules(
    parts: Iterable[pa.Table],
    path: Path,
    as_tree: bool,
    node_names: pa.Array,
    layer_names: pa.Array,
    n_states: int,
) -> None:
    """Write a result by state node. Without a column of flow, each has an equal share."""
    nodes, layers = number(node_names), number(layer_names)
    n_written, n_leaves = 0, Counter[str]()
    with path.open("wb") as file:
        file.write(f"# bigmlcd {__version__}\n".encode())
        _write_labels(file, "# layer ", layers)
        if as_tree:
            _check_one_line(nodes.names)
        elif not are_ids(node_names):
            _write_labels(file, "# node ", nodes)
        start = "path flow name state_id" if as_tree else "state_id module flow"
        file.write(f"# {start} node_id layer_id\n".encode())
        for part in parts:
            part = part.sort_by("path" if "path" in part.column_names else "community")
            cells = {name: single(part[name]) for name in part.column_names}
            modules = from_numpy(to_numpy(cells["community"], np.int64) + 1)
            flow = cells.get("flow", from_numpy(np.full(len(part), 1 / max(n_states, 1))))
            states = from_numpy(np.arange(len(part)) + n_written)
            node = from_numpy(nodes.ids[find_places(cells["node"], node_names, "node")])
            layer = from_numpy(layers.ids[find_places(cells["layer"], layer_names, "layer")])
            if as_tree:
                leaves = _leaf_paths(cells.get("path", modules), n_leaves)
                first = [leaves, " ", flow, ' "', cells["node"], '" ', states]
            else:
                first = [states, " ", modules, " ", flow]
            write_lines(file, *first, " ", node, " ", layer)
            n_written += len(part)


def find_places(names: pa.Array, known: pa.Array, what: str) -> Ints:
    if names.type != known.type:
        names, known = names.cast(TEXT), known.cast(TEXT)
    places = places_or_missing(pc.index_in(names, known))
    if (places < 0).any():
        raise InputError(
            f"The result has {what} {names[int(places.argmin())].as_py()!r}, and the network does "
            "not. Give the network in which the result was found."
        )
    return places


def _leaf_paths(modules: pa.Array, n_leaves: Counter[str]) -> pa.Array:
    """Rank the rows, which are sorted by module, after the module's earlier leaves."""
    coded = modules.cast(TEXT).dictionary_encode()
    names, sizes = coded.dictionary.to_pylist(), np.bincount(places_or_missing(coded.indices))
    earlier = np.array([n_leaves[name] for name in names], np.int64)
    n_leaves.update(dict(zip(names, sizes.tolist(), strict=True)))
    ranks = np.arange(len(modules)) + np.repeat(earlier + sizes - np.cumsum(sizes), sizes) + 1
    return concatenate(modules, ":", from_numpy(ranks))


def _write_labels(file: BinaryIO, before: str, labels: NamesById, *after: pa.Array) -> None:
    _check_one_line(labels.names)
    for start in range(0, len(labels.ids), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        ids, rest = from_numpy(labels.ids[rows]), (column[rows] for column in after)
        write_lines(file, before, ids, ' "', labels.names[rows], '"', *rest)


def _check_one_line(names: pa.Array) -> None:
    if names.type == TEXT and (bad := to_flags(pc.match_substring_regex(names, r"[\r\n\0]"))).any():
        raise InputError(
            f"The name {names[int(bad.argmax())].as_py()!r} has a line break, which Infomap's "
            "formats cannot hold. Rename it, or export to Parquet."
        )
