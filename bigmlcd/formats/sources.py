"""Choose the reader for some inputs."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats import paths, recognition
from bigmlcd.formats.networks import comune, graphs, infomap, mpx
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.selection import keep_layers
from bigmlcd.formats.tables import edges, opening
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.source import EdgeSource

# Formats whose edges are computed, and the module that does it.
_COMPUTED = {"image": "images", "features": "features", "authorship": "authorship"}
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")

_TABLE = {"columns", "period", "date_order"}
_TEXT = {"encoding", "decimal"}
# The options that each kind of input uses, of those that not all use.
_USES = {
    **dict.fromkeys(("csv", "tsv"), _TABLE | _TEXT | {"delimiter"}),
    **dict.fromkeys(("parquet", "arrow", "frame"), _TABLE),
    **dict.fromkeys(("infomap", "comune", "muxviz"), _TEXT),
    "xlsx": _TABLE | {"sheet", "decimal"},
    "mpx": _TEXT | {"columns"},
    "mat": {"variable"},
    "graph": {"columns"},
    "matrix": set(),
    "image": {"neighbours", "image_graph"},
    "features": {"neighbours", "metric", "columns", "delimiter"} | _TEXT,
    "authorship": {"max_authors", "columns", "encoding", "delimiter"},
}
FORMATS = [name for name in _USES if name not in ("frame", "graph", "matrix")]


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    if options.format is not None and options.format not in FORMATS:
        raise InputError(f"--format is one of {', '.join(FORMATS)}; not {options.format!r}.")
    name, first = options.format, inputs[0]
    if name is None and isinstance(first, str | os.PathLike):
        name = "image" if str(first).lower().endswith(_IMAGE_SUFFIXES) else None
    options = replace(options, scratch=engine.scratch)
    if name in _COMPUTED:
        _refuse_unused(options, [name])
        reader = importlib.import_module(f"bigmlcd.formats.derived.{_COMPUTED[name]}")
        source: EdgeSource = reader.open_source(engine, inputs, options)
    else:
        source = _open_listed(inputs, options, piece_rows(engine.plan))
    return source if options.layers is None else keep_layers(engine, source, options.layers)


def _open_listed(inputs: Sequence[Any], options: ReadOptions, n_rows: int) -> EdgeSource:
    inputs = [each for given in inputs for each in _expand(given, options)]
    kinds = [_kind(source, options) for source in inputs]
    _refuse_unused(options, kinds)
    if set(kinds) <= {*opening.FORMATS, "frame"}:
        return edges.open_source(inputs, options, n_rows)
    kind = next(kind for kind in kinds if kind not in (*opening.FORMATS, "frame"))
    if len(set(kinds)) > 1 or (len(inputs) > 1 and isinstance(inputs[0], str | Mapping)):
        which = inputs[kinds.index(kind)]
        name = which if isinstance(which, str) else f"A {kind}"
        raise InputError(f"{name} cannot be read together with these other inputs. Give it alone.")
    return edges.add_nodes(_open_network(kind, inputs, options, n_rows), options, n_rows)


def _open_network(kind: str, inputs: list[Any], options: ReadOptions, n_rows: int) -> EdgeSource:
    readers = {
        "infomap": infomap.open_source,
        "comune": comune.open_comune,
        "muxviz": comune.open_muxviz,
        "mpx": mpx.open_source,
    }
    first = inputs[0]
    if kind in readers:
        return readers[kind](first, options, n_rows)
    layers = graphs.by_layer(first if len(inputs) == 1 else inputs)
    if kind == "graph":
        return graphs.open_graphs(layers, options, n_rows)
    from bigmlcd.formats.networks import matrices  # SciPy is slow to import.

    if kind == "mat":
        return matrices.open_matlab(first, options, n_rows)
    if (
        len(inputs) == 1
        and isinstance(first, np.ndarray)
        and (first.ndim == 3 or first.dtype == object)
    ):
        stack = matrices.unstack(first, False) if first.ndim == 3 else list(first.ravel())
        layers = graphs.by_layer(stack or [first])
    return matrices.open_matrices(layers, options, n_rows)


def _expand(source: object, options: ReadOptions) -> list[object]:
    if not isinstance(source, str | os.PathLike):
        return [source]
    found = paths.expand(source)
    main = files.is_folder(source) and recognition.main_file(found, options.text)
    return [main] if main else [*found]


def _kind(source: Any, options: ReadOptions) -> str:
    if isinstance(source, str):
        kind = options.format or recognition.recognise(source, options.text) or "csv"
        # Naming the columns says that the file is a plain table.
        return "csv" if kind == "comune" and options.columns and not options.format else kind
    if options.format is not None:
        raise InputError(f"--format {options.format} is for a file. Leave it out.")
    items = list(source.values()) if isinstance(source, Mapping) else [source]
    if items and all(map(graphs.is_graph, items)):
        return "graph"
    if items and all(map(_is_matrix, items)):
        return "matrix"
    return "matrix" if isinstance(source, np.ndarray) else "frame"


def _is_matrix(value: object) -> bool:
    return hasattr(type(value), "tocsr") or (isinstance(value, np.ndarray) and value.ndim == 2)


def _refuse_unused(options: ReadOptions, kinds: list[str]) -> None:
    used = set().union(*(_USES[kind] for kind in kinds))
    used |= _TEXT if options.nodes is not None else set()
    for holder in (options, options.text):
        for name in (field.name for field in fields(holder) if field.name not in used):
            if (users := [k for k in FORMATS if name in _USES[k]]) and getattr(holder, name):
                raise InputError(
                    f"--{name.replace('_', '-')} is for --format {' or '.join(users)}, and this "
                    f"input is {kinds[0]}. Leave it out."
                )
