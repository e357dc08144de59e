"""Formats whose rows hold numbers, with the names for those numbers listed apart."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.batches import Reader
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.table import Locator, check_names, first_failure, read_weights
from bigmlcd.formats.text.cells import Dialect
from bigmlcd.formats.text.spans import Span
from bigmlcd.kernels.arrays import Longs
from bigmlcd.progress import log
from bigmlcd.store.arrow import (
    TEXT,
    concatenate,
    from_flags,
    from_numpy,
    from_strings,
    places_or_missing,
    text_scalar,
    to_numpy,
)
from bigmlcd.store.source import Batch


class NamesById(NamedTuple):
    """Distinct names for ascending IDs. An ID without one is its own name."""

    ids: Longs
    names: pa.Array

    def of(self, ids: Longs) -> pa.Array:
        if not len(self.ids):
            return from_numpy(ids)
        has_gaps = int(self.ids[-1]) - int(self.ids[0]) >= len(self.ids)
        places = np.searchsorted(self.ids, ids) if has_gaps else ids - self.ids[0]
        places = places.clip(0, len(self.ids) - 1)
        names, known = self.names.take(from_numpy(places)), self.ids[places] == ids
        if known.all():
            return names
        own = from_numpy(ids).cast(TEXT)
        is_taken = pc.is_in(own, self.names.cast(TEXT))
        own = pc.if_else(is_taken, concatenate(own, " (", own, ")"), own)
        return pc.if_else(from_flags(known), names.cast(TEXT), own)


NO_LABELS = NamesById(np.empty(0, np.int64), from_strings([]))


def make_labels(ids: Longs, names: pa.Array, where: str) -> NamesById:
    """A name that several IDs share gets the ID added, so that they stay apart."""
    order = np.argsort(ids, kind="stable")
    ids, numbers = ids[order], from_numpy(ids[order]).cast(TEXT)
    names = pc.coalesce(names.take(from_numpy(order)), numbers)
    codes = places_or_missing(names.dictionary_encode().indices)
    again = np.flatnonzero(ids[1:] == ids[:-1]) + 1
    if len(clashes := again[codes[again] != codes[again - 1]]):
        raise InputError(f"{where} gives ID {ids[clashes[0]]} two names. Keep one.")
    if len(again):
        kept = np.delete(np.arange(len(ids)), again)
        return make_labels(ids[kept], names.take(from_numpy(kept)), where)
    if (shared := np.bincount(codes)[codes] > 1).any():
        example = names[int(shared.argmax())].as_py()
        log.warning(
            "%s: %d IDs share a name, such as %r, so each has its ID added in brackets.",
            *(where, shared.sum(), example),
        )
        names = pc.if_else(from_flags(shared), concatenate(names, " (", numbers, ")"), names)
        return make_labels(ids, names, where)
    return NamesById(ids, names)


def read_ids(piece: Locator, column: pa.Array, role: str) -> Longs:
    if (ids := _as_ids(check_names(piece, column, role))) is None:
        row = first_failure(column, _as_ids)
        raise InputError(
            f"{piece.locate(row)}: the {role} is {column[row].as_py()[:40]!r}. "
            "Give a whole number, or remove the row."
        )
    return ids


def _as_ids(column: pa.Array) -> Longs | None:
    for exact in (pa.int64(), pa.decimal128(38, 18)):  # R and NumPy write 1e+05 and 1.0.
        try:
            return to_numpy(column.cast(exact).cast(pa.int64()), np.int64)
        except pa.ArrowInvalid:
            pass
    return None


@dataclass(frozen=True)
class RowMeaning:
    """What the columns of some rows mean. A weight may follow them."""

    roles: Sequence[str]
    nodes: NamesById = NO_LABELS
    layers: NamesById = NO_LABELS
    #: The layer of every row, if no column has it.
    layer: str | None = None

    def readers(
        self, span: Span, dialect: Dialect, piece_rows: int, options: ReadOptions
    ) -> tuple[list[Reader], int]:
        """Return a reader for each piece, and the number of lines."""
        spans = list(span.cut(piece_rows, dialect))
        pieces = [
            DelimitedPiece(s, dialect, len(self.roles) + 1, options.decimal, 1) for s in spans
        ]
        readers: list[Reader] = [partial(self._read, piece, options.signed) for piece in pieces]
        return readers, sum(s.n_lines for s in spans)

    def _read(self, piece: DelimitedPiece, signed: bool) -> Batch:
        (*cells, weights), skipped = piece.read_counting(range(len(self.roles) + 1))
        read = {
            role: (self.layers if "layer" in role else self.nodes).of(read_ids(piece, ids, role))
            for role, ids in zip(self.roles, cells, strict=True)
        }
        read.setdefault("target", read["source"])
        if self.layer is not None:
            read["layer"] = pa.repeat(text_scalar(self.layer), len(weights))
        return Batch(**read, weight=optional_weights(piece, weights, signed), skipped=skipped)


def optional_weights(piece: Locator, column: pa.Array, signed: bool) -> pa.Array | None:
    if column.null_count == len(column):
        return None
    return from_numpy(read_weights(piece, pc.coalesce(column, text_scalar("1")), signed=signed))


def node_readers(names: pa.Array, piece_rows: int, skipped: Counter[str]) -> list[Reader]:
    """Declare nodes, so that those without an edge exist too."""
    parts = (
        pa.concat_arrays([names[i : i + piece_rows]]) for i in range(0, len(names), piece_rows)
    )
    return [partial(Batch, part, skipped=None if i else skipped) for i, part in enumerate(parts)]
