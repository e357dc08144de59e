"""Choose the reader for some inputs."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats import batches, bipartite, paths, recognition, signatures
from bigmlcd.formats.networks import graphs, single_cell
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.selection import keep_layers
from bigmlcd.formats.tables import edges
from bigmlcd.options.declaring import flag
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.format.layers import ONLY_LAYER, ORDER_GIVEN
from bigmlcd.store.source import EdgeSource


class _Format(NamedTuple):
    #: A module of this package and its function, imported when needed. Tables have none.
    reader: str | None
    #: The options that it uses, of those that not all formats use.
    uses: set[str]


_TABLE = {"columns", "period", "date_order", "bipartite"}
_TEXT = {"encoding", "decimal"}
_DELIMITED = _TABLE | _TEXT | {"delimiter", "header"}
_FORMATS = {
    **dict.fromkeys(("csv", "tsv"), _Format(None, _DELIMITED)),
    **dict.fromkeys(("parquet", "arrow", "frame"), _Format(None, _TABLE)),
    **dict.fromkeys(("jsonl", "networkx"), _Format(None, _TABLE | {"encoding"})),
    "xlsx": _Format(None, _TABLE | {"sheet", "decimal", "header"}),
    "adjacency": _Format(None, _TEXT | {"delimiter", "header", "sheet", "bipartite"}),
    **dict.fromkeys(
        ("infomap", "pajek"), _Format("networks.pajek.open_source", {*_TEXT, "bipartite"})
    ),
    "comune": _Format("networks.comune.open_comune", _TEXT | {"bipartite"}),
    "muxviz": _Format("networks.comune.open_muxviz", _TEXT | {"bipartite"}),
    "mpx": _Format("networks.mpx.open_source", _TEXT | {"columns", "bipartite"}),
    "konect": _Format("networks.konect.open_source", _TEXT | {"period", "bipartite"}),
    "sif": _Format("networks.lists.open_sif", {"encoding", "delimiter", "bipartite"}),
    "adjlist": _Format(
        "networks.lists.open_adjacency_list", {"encoding", "delimiter", "bipartite"}
    ),
    "graphml": _Format("networks.xml_graphs.open_graphml", _TABLE),
    "gexf": _Format("networks.xml_graphs.open_gexf", _TABLE),
    "gml": _Format("networks.gml.open_source", _TABLE | {"encoding"}),
    "json": _Format("networks.node_link.open_source", _TABLE | {"encoding"}),
    "mtx": _Format("networks.market.open_source", {"encoding", "bipartite"}),
    "mat": _Format("networks.matlab.open_source", {"variable", "bipartite"}),
    "npy": _Format("networks.matrices.open_npy", {"bipartite"}),
    "npz": _Format("networks.matrices.open_npz", {"variable", "bipartite"}),
    **dict.fromkeys(("h5ad", "h5mu"), _Format("networks.single_cell.open_file", {"variable"})),
    "cells": _Format("networks.single_cell.open_object", {"variable"}),
    "graph": _Format("networks.graphs.open_graphs", {"columns", "bipartite"}),
    "matrix": _Format("networks.matrices.open_objects", {"bipartite"}),
    # Formats whose edges are computed.
    "image": _Format("derived.images.open_source", {"neighbours", "image_graph"}),
    "features": _Format(
        "derived.features.open_source", _TEXT | {"neighbours", "metric", "columns", "delimiter"}
    ),
    "authorship": _Format(
        "derived.authorship.open_source", {"max_authors", "columns", "encoding", "delimiter"}
    ),
}
_OBJECTS = ("frame", "graph", "matrix", "cells")
_COMPUTED = ("image", "features", "authorship")
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")
FORMATS = [name for name in _FORMATS if name not in _OBJECTS]


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    if options.format is not None and options.format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}; not {options.format!r}.")
    name, first = options.format, inputs[0]
    if name is None and isinstance(first, str | os.PathLike):
        name = "image" if str(first).lower().endswith(_IMAGE_SUFFIXES) else None
    options = replace(options, scratch=engine.scratch, memory=engine.plan.limit)
    if name is not None and name in _COMPUTED:
        _refuse_unused(options, [name], is_archive=False)
        source: EdgeSource = _reader(name)(engine, inputs, options)
    else:
        source = _open_listed(inputs, options, piece_rows(engine.plan))
    source = _as_asked(source, options)
    return source if options.layers is None else keep_layers(engine, source, options.layers)


def _as_asked(source: EdgeSource, options: ReadOptions) -> EdgeSource:
    """Apply the options that mean the same in every format."""
    if options.bipartite:
        source = bipartite.side_to_side(source)
    if options.undirected:
        source = replace(source, directed=False, inter_directed=False)
    facts = {"signed": options.signed, ORDER_GIVEN: options.layer_order or len(source.layers) > 1}
    stated = {name: True for name, holds in facts.items() if holds}
    return replace(source, attributes=source.attributes | stated)


def _reader(kind: str) -> Any:
    module, _, function = str(_FORMATS[kind].reader).rpartition(".")
    return getattr(importlib.import_module(f"bigmlcd.formats.{module}"), function)


def _open_listed(given: Sequence[Any], options: ReadOptions, n_rows: int) -> EdgeSource:
    inputs = [each for source in given for each in _expand(source, options)]
    kinds = [_kind(source, options) for source in inputs]
    members = [source for source in inputs if isinstance(source, paths.Member)]
    _refuse_unused(options, kinds, bool(members))
    if (kind := next((kind for kind in kinds if _FORMATS[kind].reader), None)) is None:
        source = edges.open_source(inputs, options, n_rows)
    else:
        source = edges.add_nodes(
            _open_networks(kind, inputs, kinds, options, n_rows), options, n_rows
        )
    return batches.keeping(source, [member.owner for member in members]) if members else source


def _open_networks(
    kind: str, inputs: list[Any], kinds: list[str], options: ReadOptions, n_rows: int
) -> EdgeSource:
    first = inputs[0]
    is_lone = kind in ("cells", "comune", "muxviz") or isinstance(first, Mapping)
    if len(set(kinds)) > 1 or (len(inputs) > 1 and is_lone):
        which = inputs[kinds.index(kind)]
        name = f"A {kind}" if kind in _OBJECTS else which
        mend = "Choose with --member." if isinstance(which, paths.Member) else "Give it alone."
        raise InputError(f"{name} cannot be read together with these other inputs. {mend}")
    if kind in _OBJECTS:
        source: EdgeSource = _reader(kind)(first if len(inputs) == 1 else inputs, options, n_rows)
        return source
    sources: list[EdgeSource] = [_reader(kind)(path, options, n_rows) for path in inputs]
    is_unnamed = [*map(str, sources[0].layers)] in ([], [ONLY_LAYER])
    if len(sources) == 1 and not (options.by_file and is_unnamed):
        return sources[0]
    names = paths.layers_by_name([*map(str, inputs)]) or [ONLY_LAYER] * len(inputs)
    return batches.join_sources(sources, names)


def _expand(source: object, options: ReadOptions) -> list[object]:
    """Return the files that a folder, a glob or an archive stands for."""
    if not isinstance(source, str | os.PathLike):
        return [source]
    found = paths.expand(source)
    if files.is_folder(source) and (main := recognition.main_file(found, options.text)):
        return [main]
    return [each for path in found for each in _unpack(path, options)]


def _unpack(path: str, options: ReadOptions) -> Sequence[files.Location]:
    is_image = path.lower().endswith(_IMAGE_SUFFIXES)
    if is_image or (kind := signatures.binary_format(path)) not in ("zip", "tar"):
        return [path]
    from bigmlcd.formats import archives

    members = archives.choose(path, archives.unpack(path, str(kind), options.text), options.member)
    if main := recognition.main_file(members, options.text):
        return [main]
    return members if options.member else archives.without_descriptions(path, members)


def _kind(source: Any, options: ReadOptions) -> str:
    if isinstance(source, str | paths.Member):
        kind = options.format or recognition.recognise(source, options.text) or "csv"
        if kind in ("zip", "tar"):
            raise InputError(f"{source} is an archive within an archive. Unpack the outer one.")
        # Naming the columns says that the file is a plain table.
        is_table = kind in ("comune", "konect", "sif") and options.columns and not options.format
        return "csv" if is_table else kind
    if options.format not in (None, "adjacency"):
        raise InputError(f"--format {options.format} is for a file. Leave it out.")
    if single_cell.is_single_cell(source):
        return "cells"
    items = list(source.values()) if isinstance(source, Mapping) else [source]
    if items and all(map(graphs.is_graph, items)):
        return "graph"
    if items and all(map(_is_matrix, items)):
        return "matrix"
    return "matrix" if isinstance(source, np.ndarray) else "frame"


def _is_matrix(value: object) -> bool:
    return hasattr(type(value), "tocsr") or (isinstance(value, np.ndarray) and value.ndim == 2)


def _refuse_unused(options: ReadOptions, kinds: list[str], is_archive: bool) -> None:
    used = set[str]().union(*(_FORMATS[kind].uses for kind in kinds))
    used |= _TEXT if options.nodes is not None or options.has_side_files else set()
    if options.member is not None and not is_archive:
        raise InputError("--member is for a zip or tar archive. Leave it out.")
    for name in [name for name in options.given() if name not in used]:
        if users := [kind for kind in FORMATS if name in _FORMATS[kind].uses]:
            raise InputError(
                f"{flag(name)} is for --format {', '.join(users)}; and this input is {kinds[0]}. "
                "Leave it out."
            )
