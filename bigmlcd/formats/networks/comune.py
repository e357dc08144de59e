"""The CoMuNe lab's data sets and muxViz configs: numbered edges, with labels in files beside."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.batches import Reader
from bigmlcd.formats.networks.numbered import (
    NO_LABELS,
    NamesById,
    RowMeaning,
    make_labels,
    node_readers,
    read_ids,
)
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.guessing import is_number
from bigmlcd.formats.text.cells import BLANKS, Dialect, split
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.formats.text.layout import find_layout
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.format.layers import as_text
from bigmlcd.store.source import EdgeSource

_LABEL_COLUMNS = ("nodelabel", "layerlabel", "label", "nodename", "layername", "name")
_EXTENDED = ("source", "layer", "target", "target_layer")


def label_files(path: files.Location) -> dict[str, files.Location]:
    """Find NAME_nodes.txt and NAME_layers.txt beside NAME_multiplex.edges."""
    stem = re.sub(r"([_-]multiplex)?\.\w+$", "", paths.file_name(path).lower())
    near = {paths.file_name(other).lower(): other for other in paths.siblings(path)}
    wanted = {kind: f"{stem}_{kind}.txt" for kind in ("nodes", "layers")}
    return {kind: near[name] for kind, name in wanted.items() if name in near}


def open_comune(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    found = label_files(path)
    nodes, layers = (_read_labels(found.get(kind), options) for kind in ("nodes", "layers"))
    edges = [(path, RowMeaning(("layer", "source", "target"), nodes, layers))]
    labelled = " and ".join(map(paths.file_name, found.values())) or "no file"
    description = f"CoMuNe edges (layer, node, node, weight) with labels from {labelled}"
    return _source(str(path), description, edges, as_text(layers.names), options, piece_rows)


def open_muxviz(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    config = whole(open_text(path, options.text))
    cells = config.cells(Dialect(";", ("#",)))
    lines = [(config.where(cells.lines[i]), *cells.row(i), "", "")[:4] for i in range(len(cells))]
    if not lines:
        raise InputError(f"{path} is empty. Give a line of edges;label;layout for each layer.")
    layouts = [find_file(path, layout) for *_, layout in lines]
    labels = {layout: _read_labels(layout, options) for layout in dict.fromkeys(layouts) if layout}
    for (where, *_, layout), found in zip(lines, layouts, strict=True):
        if layout and not found:
            log.warning("%s: the layout %s was not found, so it names no nodes.", where, layout)
    nodes = NO_LABELS
    if labels:
        ids, names = zip(*labels.values(), strict=True)
        nodes = make_labels(
            np.concatenate(ids), pa.concat_arrays(names), f"{path}, in its layouts,"
        )
    edge_files = []
    for where, edges, *_ in lines:
        if (found := find_file(path, edges)) is None:
            raise InputError(f"{where}: there is no file {edges!r}. Put it beside the config.")
        edge_files.append(found)

    if len(lines) == 1 and _width(whole(open_text(edge_files[0], options.text))) > 3:
        if (layer_file := find_file(path, lines[0][2])) is None:
            log.warning("%s: no layer file was found, so layers keep their numbers.", path)
        layers = _read_labels(layer_file, options)
        parts = [(edge_files[0], RowMeaning(_EXTENDED, nodes, layers))]
        description = "a muxViz config with edges as node, layer, node, layer, weight"
        return _source(str(path), description, parts, as_text(layers.names), options, piece_rows)
    titles = [label or str(i + 1) for i, (_, _, label, _) in enumerate(lines)]
    titles = as_text(make_labels(np.arange(len(titles)) + 1, from_strings(titles), str(path)).names)
    parts = [
        (file, RowMeaning(("source", "target"), nodes, layer=title))
        for file, title in zip(edge_files, titles, strict=True)
    ]
    description = "a muxViz config with one edge file for each layer"
    return _source(str(path), description, parts, titles, options, piece_rows)


def _source(
    name: str,
    description: str,
    parts: list[tuple[files.Location, RowMeaning]],
    layers: list[str],
    options: ReadOptions,
    piece_rows: int,
) -> EdgeSource:
    nodes = parts[0][1].nodes
    pieces: list[Reader] = node_readers(nodes.names, piece_rows, Counter())
    n_rows = len(nodes.ids)
    for path, rows in parts:
        if not _width(span := whole(open_text(path, options.text))):
            continue
        layout = find_layout(span, columns.is_header, None)
        if layout.header:
            log.info("%s: the header was passed over; the format fixes the columns.", path)
        dialect = layout.dialect._replace(comments=("#", "%"))
        body = layout.body if layout.header else span
        readers, n_lines = rows.readers(body, dialect, piece_rows, options)
        pieces, n_rows = pieces + readers, n_rows + n_lines
    return EdgeSource(name, pieces, n_rows, description, options.directed, layers, untyped=True)


def _width(span: Span) -> int:
    if not len(split(span.head(2**20), Dialect(BLANKS, ("#", "%")))):
        return 0
    return find_layout(span, columns.is_header, None).n_columns


def find_file(config: files.Location, path: str) -> files.Location | None:
    """A path may start in any folder, or on another computer. Nearest to the config is best."""
    parts = [part for part in re.split(r"[/\\]", path) if part]
    if isinstance(config, paths.Member):
        return config.find(parts)
    folder = paths.folder_of(files.absolute(config))
    candidates = [f"{folder}/{'/'.join(parts[i:])}" for i in range(len(parts))]
    if parts and not files.is_url(config):
        candidates += [str(above.joinpath(*parts)) for above in Path(folder).parents]
        candidates += [str(Path(path).absolute())] * (not files.is_url(path))
    return next((c for c in candidates if files.exists(c) and not files.is_folder(c)), None)


def _read_labels(path: files.Location | None, options: ReadOptions) -> NamesById:
    """Read rows of an ID, a label and attributes, whatever the header claims."""
    if path is None:
        return NO_LABELS
    span = whole(open_text(path, options.text))
    if not len(first := span.cells(Dialect(BLANKS, ("#",)))):
        return NO_LABELS
    lines = span.head(2**12).strip().splitlines()[1:]
    marks = (mark for mark in "\t;," if lines and all(mark.encode() in line for line in lines))
    delimiter = next((m for m in marks if m == "\t" or m in first.row(0)[0]), BLANKS)
    dialect = Dialect(delimiter, ("#",))
    header: list[str] = []
    if not is_number(re.split("[;,]", first.row(0)[0])[0]):
        header = [columns.simplify(n) for cell in first.row(0) for n in re.split("[;,]", cell)]
        rest = (first.offsets[1], first.lines[1]) if len(first) > 1 else (span.stop, 0)
        span = span.after(*map(int, rest))
    cells = (piece := DelimitedPiece(span, dialect, 2)).cells()
    label = next((header.index(name) for name in _LABEL_COLUMNS if name in header), None)
    if label is None and (not header or (len(header) == 2 and _is_text(cells.column(1)))):
        label = 1
    # muxViz lets rows be numbered by their order.
    ids = np.arange(len(cells)) + 1 if label == 0 else read_ids(piece, cells.column(0), "ID")
    if label is None:
        log.info("%s has no column of labels, so IDs are names.", path)
        return make_labels(ids, pa.nulls(len(ids), TEXT), str(path))
    if delimiter != BLANKS:
        return make_labels(ids, cells.column(label), str(path))
    # A header may promise columns that no row has.
    n_after = min(len(header), int(cells.widths.min(initial=len(header)))) - label - 1
    return make_labels(ids, cells.joined(label, cells.widths - max(n_after, 0)), str(path))


def _is_text(column: pa.Array) -> bool:
    """Tell labels from an attribute such as a class, whose values repeat."""
    values = column.to_pylist()
    return len(set(values)) == len(values) and not all(is_number(v or "0") for v in values)
