"""The first step of an import: each task reads a piece and lists the names within it."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.arrow import TEXT, from_numpy, places_or_missing, to_numpy
from bigmlcd.store.build.sorting import Edges, NarrowEdges, narrow
from bigmlcd.store.format import names
from bigmlcd.store.format.layers import (
    ONLY_LAYER,
    as_seen,
    as_text,
    check_layer_count,
    describe_type,
    find_lookalikes,
)
from bigmlcd.store.source import Batch

# How many names at each end of a piece are searched for two spellings of one name.
_NAMES_COMPARED = 2000


class EdgePiece(NamedTuple):
    """Edges whose nodes are places in `names`, and whose layers are places in the report's.

    A row that only declares a node has the layer -1.
    """

    names: pa.Array
    edges: NarrowEdges


class PieceReport(NamedTuple):
    n_names: int
    name_bytes: int
    has_text: bool
    #: Two names that may be meant as one.
    lookalikes: tuple[str, str] | None
    #: A sample of the names beyond ASCII, which another piece may encode in another way.
    accented: list[str]
    layers: list[str]
    layer_type: str
    n_rows: int
    has_inter_edges: bool
    edge_bytes: int
    skipped: dict[str, int]


def read_piece(read: Callable[[], Batch], untyped: bool) -> Out:
    batch = read()
    skipped = Counter(batch.skipped or {})
    layer_names, layer_type, layers, target_layers = _encode_layers(batch)
    ends = [batch.source, pa.nulls(len(layers)) if batch.target is None else batch.target]
    weights = np.empty(0) if batch.weight is None else to_numpy(batch.weight, np.float64)
    if not weights.all():
        rows = np.flatnonzero(weights)
        skipped["rows of weight zero"] += len(weights) - len(rows)
        ends = [column.take(from_numpy(rows)) for column in ends]
        layers, target_layers, weights = layers[rows], target_layers[rows], weights[rows]
    distinct, (sources, targets) = names.encode(ends)
    if untyped:
        distinct = names.as_integers(distinct)
    edges = Edges(
        layers, sources, target_layers, targets, weights if (weights != 1).any() else np.empty(0)
    )
    piece = EdgePiece(distinct, narrow(edges))
    report = PieceReport(
        n_names=len(distinct),
        name_bytes=distinct.nbytes,
        has_text=distinct.type == TEXT and len(distinct) > 0,
        lookalikes=_lookalikes(distinct) if distinct.type == TEXT else None,
        accented=_sample_accented(distinct) if distinct.type == TEXT else [],
        layers=layer_names,
        layer_type=layer_type,
        n_rows=int(np.count_nonzero(layers >= 0)),
        has_inter_edges=len(piece.edges.target_layers) > 0,
        edge_bytes=sum(column.nbytes for column in piece.edges),
        skipped=dict(skipped),
    )
    return Out(piece, report=report)


def _lookalikes(texts: pa.Array) -> tuple[str, str] | None:
    # Sources come first and targets last, and a spelling often goes with its column.
    ends = (texts[:_NAMES_COMPARED], texts[_NAMES_COMPARED:][-_NAMES_COMPARED:])
    return find_lookalikes((name for end in ends for name in end.to_pylist()), as_seen)


def _sample_accented(texts: pa.Array) -> list[str]:
    """Take those that sort first once decomposed, so that both spellings of a name are taken."""
    texts = texts.filter(pc.invert(pc.string_is_ascii(texts)))
    if len(texts) > _NAMES_COMPARED:
        texts = texts.take(pc.bottom_k_unstable(pc.utf8_normalize(texts, "NFD"), _NAMES_COMPARED))
    return list(texts.to_pylist())


def _encode_layers(batch: Batch) -> tuple[list[str], str, Ints, Ints]:
    n_rows = len(batch.source)
    if batch.layer is None:
        layers = np.full(n_rows, -1 if batch.target is None else 0, np.int32)
        return [] if batch.target is None else [ONLY_LAYER], "int64", layers, layers
    columns = [_decoded(c) for c in (batch.layer, batch.target_layer) if c is not None]
    if len({column.type for column in columns}) > 1:
        columns = [column.cast(TEXT) for column in columns]
    coded = pa.concat_arrays(columns).dictionary_encode()
    check_layer_count(len(coded.dictionary))
    places = places_or_missing(coded.indices)
    layers, target_layers = places[:n_rows], places[len(places) - n_rows :]
    found = as_text(coded.dictionary)
    if len(columns) > 1:
        target_layers = np.where(target_layers < 0, layers, target_layers)
        # First appearance goes row by row, not column by column.
        by_row = np.stack([layers, target_layers], axis=1).ravel()
        first_seen = np.unique(by_row[by_row >= 0], return_index=True)[1]
        order = np.argsort(first_seen)
        rank = np.append(np.argsort(order), -1).astype(np.int32)
        found, layers, target_layers = [found[i] for i in order], rank[layers], rank[target_layers]
    return found, describe_type(coded.dictionary.type), layers, target_layers


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
