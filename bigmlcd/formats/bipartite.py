"""Keep the two sides of a bipartite network apart, although they may use the same names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.batches import changed, readers_of
from bigmlcd.store.arrow import TEXT, concatenate
from bigmlcd.store.format.names import hash_names
from bigmlcd.store.source import Batch, EdgeSource

#: The attribute of a network whose sources and targets are distinct nodes.
BIPARTITE = "bipartite"
#: The attribute of one whose targets have the mark after their names.
IS_MARKED = "targets_marked"
MARK = " (target)"
MARKED = f"the sides share names, so targets end in {MARK.strip()!r}"


def split_sides(source: EdgeSource, share_names: bool | None = None) -> EdgeSource:
    """If any name is on both sides, mark every target. Otherwise all names stay as they are."""
    source = replace(source, attributes={**source.attributes, BIPARTITE: True})
    if not (_share_names(source) if share_names is None else share_names):
        return replace(source, description=f"{source.description}; bipartite")
    return replace(
        source,
        pieces=changed(readers_of(source), _mark_targets, source.name),
        description=f"{source.description}; bipartite: {MARKED}",
        attributes={**source.attributes, IS_MARKED: True},
    )


def named_as_in(source: EdgeSource, attributes: Mapping[str, object]) -> EdgeSource:
    """Name the targets of new layers as the store does to which they are appended."""
    was_marked, is_marked = IS_MARKED in attributes, IS_MARKED in source.attributes
    if BIPARTITE in attributes and BIPARTITE not in source.attributes:
        raise InputError(f"The store is bipartite, and {source.name} is not. Give --bipartite.")
    if is_marked and not was_marked:
        raise InputError(
            f"{source.name} has a name on both sides, and the store does not keep such names "
            "apart. Import all the files again together, with --bipartite."
        )
    return split_sides(source, share_names=True) if was_marked and not is_marked else source


def side_to_side(source: EdgeSource) -> EdgeSource:
    """Direct every edge from the first side to the second, so that it shows its nodes' sides."""
    if BIPARTITE not in source.attributes:
        source = split_sides(source)
    elif IS_MARKED in source.attributes:
        source = replace(source, pieces=changed(readers_of(source), _turn, source.name))
    elif _share_names(source):  # A store or its export lists an undirected edge either way.
        raise no_sides(source.name)
    return replace(source, directed=True)


def no_sides(name: object) -> InputError:
    return InputError(
        f"{name} is undirected, so it does not show which side each node is on. Import the "
        "original file with --bipartite."
    )


def _turn(batch: Batch, name: str) -> Batch:
    if batch.target is None:
        return batch
    source, target = batch.source.cast(TEXT), batch.target.cast(TEXT)
    is_reversed = pc.and_(pc.ends_with(source, MARK), target.is_valid())
    if pc.any(pc.equal(is_reversed, pc.ends_with(target, MARK))).as_py():
        raise no_sides(name)
    return batch._replace(
        source=pc.if_else(is_reversed, target, source),
        target=pc.if_else(is_reversed, source, target),
    )


def mark(names: pa.Array) -> pa.Array:
    return concatenate(names, MARK)


def _share_names(source: EdgeSource) -> bool:
    """Read until a name has been seen on both sides, holding a hash for each node."""
    sides = [np.empty(0, np.int64), np.empty(0, np.int64)]
    for read in readers_of(source):
        if (batch := read()).target is None:
            continue
        is_edge = batch.target.is_valid()
        for side, names in enumerate((batch.source, batch.target)):
            hashes = hash_names(pc.unique(names.filter(is_edge)))
            sides[side] = np.union1d(sides[side], hashes)
        if len(np.intersect1d(sides[0], sides[1], assume_unique=True)):
            return True
    return False


def _mark_targets(batch: Batch, name: str) -> Batch:
    if batch.target is None:
        return batch
    sources = batch.source.cast(TEXT)
    is_edge = batch.target.is_valid()
    if len(taken := sources.filter(pc.and_(is_edge, pc.ends_with(sources, MARK)))):
        raise InputError(f"{name}: the source {taken[0].as_py()!r} looks like a target. Rename it.")
    return batch._replace(source=sources, target=mark(batch.target))
