"""Changes to the batches of a source, made as each piece is read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.kernels.arrays import Flags
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, from_flags, text_scalar, to_flags
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.source import Batch, EdgeSource

Reader = Callable[[], Batch]


def readers_of(source: EdgeSource) -> Sequence[Reader]:
    """Return the pieces of a source that a reader of files or objects made."""
    assert isinstance(source.pieces, Sequence)
    return source.pieces


def changed(readers: Sequence[Reader], change: Callable[..., Batch], *given: Any) -> list[Reader]:
    """Return readers that give `change(batch, *given)`."""
    return [partial(_read_and_change, read, change, *given) for read in readers]


def _read_and_change(read: Reader, change: Callable[..., Batch], *given: Any) -> Batch:
    return change(read(), *given)


def both_ways(batch: Batch, is_undirected: Flags | None = None) -> Batch:
    """Add the reverse of each undirected edge, for a layer that has directed edges too."""
    assert batch.target is not None
    ends = [batch.source, batch.target, batch.layer, batch.target_layer]
    if batch.source.type != batch.target.type:
        ends[:2] = [column.cast(TEXT) for column in (batch.source, batch.target)]
    source, target, layer, target_layer = ends
    is_loop, layers = to_flags(pc.equal(source, target)), [layer, None]
    if layer is not None and target_layer is not None:
        layers = [pc.coalesce(target_layer.cast(layer.type), layer), layer]
        ends[3] = layers[0]
        is_loop &= to_flags(pc.equal(*layers))
    rows = from_flags(~is_loop & (np.True_ if is_undirected is None else is_undirected))
    pairs = zip([*ends, batch.weight], [target, source, *layers, batch.weight], strict=True)
    columns = [pa.concat_arrays([a, b.filter(rows)]) if a and b else a for a, b in pairs]
    return Batch._make([*columns, batch.skipped])


def warn_of_direction(name: object, evidence: str) -> None:
    log.warning(
        "%s %s, and was read as undirected. --directed keeps the direction.", name, evidence
    )


def join_sources(sources: Sequence[EdgeSource], names: Sequence[str]) -> EdgeSource:
    """Make one network of several files. A file without layers is the layer of its name."""
    pieces: list[Reader] = []
    layers: list[str | int] = []
    directed: set[str] = set()
    for source, name in zip(sources, names, strict=True):
        is_flat = len(source.layers) == 1 and str(source.layers[0]) in ("0", "1")
        pieces += changed(readers_of(source), _in_layer, name, is_flat)
        own = [name] if is_flat or not source.layers else [*map(str, source.layers)]
        layers += [] if is_flat else source.layers
        given = source.directed
        directed |= {*own} if given is True or (given and is_flat) else given or set()
    first = sources[0]
    return replace(
        first,
        name=first.name + f" and {len(sources) - 1:,} more" * (len(sources) > 1),
        pieces=pieces,
        n_rows=sum(source.n_rows for source in sources),
        description=first.description + f"; layers by name: {list_some(names, 3)}" * (not layers),
        directed=all(source.directed is True for source in sources) or frozenset(directed),
        layers=layers,
        untyped=True,
        attributes={key: value for source in sources for key, value in source.attributes.items()},
    )


def _in_layer(batch: Batch, name: str, is_flat: bool) -> Batch:
    is_nodes_only = batch.target is None and batch.layer is None
    if is_nodes_only or (batch.layer is not None and not is_flat):
        return batch
    return batch._replace(layer=pa.repeat(text_scalar(name), len(batch.source)), target_layer=None)


def keeping(source: EdgeSource, owner: object) -> EdgeSource:
    """Let the pieces keep alive the temporary folder that they read from."""
    return replace(source, pieces=changed(readers_of(source), _unchanged, owner))


def _unchanged(batch: Batch, owner: object) -> Batch:
    return batch
