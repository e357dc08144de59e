"""Keep some of the layers of a source."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.store.arrow import TEXT, from_flags, from_strings, to_flags
from bigmlcd.store.format.layers import ONLY_LAYER, as_text, check_layer_count, find_layer
from bigmlcd.store.source import Batch, EdgeSource


def keep_layers(engine: Engine, source: EdgeSource, wanted: Sequence[str]) -> EdgeSource:
    _check_exist(engine, source, wanted)
    pieces = source.pieces
    if isinstance(pieces, Parts):
        pieces = engine.map(_filtering, pieces, wanted)
    else:
        pieces = [_filtering(read, wanted) for read in pieces]
    layers = [layer for layer in source.layers if str(layer) in wanted]
    return replace(source, pieces=pieces, layers=layers)


def _check_exist(engine: Engine, source: EdgeSource, wanted: Sequence[str]) -> None:
    """Read until every wanted layer has been seen, so that a misspelt one writes nothing."""
    seen = dict.fromkeys(map(str, source.layers))
    for read in engine.fetch(source.pieces) if isinstance(source.pieces, Parts) else source.pieces:
        if seen.keys() >= set(wanted):
            return
        batch = read()
        for column in (batch.layer, batch.target_layer):
            if column is not None:
                seen |= dict.fromkeys(as_text(pc.unique(column).drop_null()))
        if batch.layer is None and batch.target is not None:
            seen[ONLY_LAYER] = None
        check_layer_count(len(seen))
    for name in wanted:
        if name not in seen:
            find_layer(name, list(seen), "--layers")


def _filtering(read: Callable[[], Batch], wanted: Sequence[str]) -> Callable[[], Batch]:
    return partial(_filter, read, wanted)


def _filter(read: Callable[[], Batch], wanted: Sequence[str]) -> Batch:
    batch = read()
    if batch.layer is None:
        return batch
    names = from_strings(wanted)
    own, *other = (
        to_flags(pc.or_(pc.is_in(column.cast(TEXT), names), pc.is_null(column)))
        for column in (batch.layer, batch.target_layer)
        if column is not None
    )
    kept = own & other[0] if other else own
    skipped = Counter(batch.skipped) + Counter({"rows of other layers": int((~kept).sum())})
    columns = (None if c is None else c.filter(from_flags(kept)) for c in batch[:5])
    return Batch._make([*columns, skipped])
