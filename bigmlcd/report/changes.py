"""What an update changed: its events, and how the newest layer differs from the one before."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bigmlcd.analysis.rosters import Roster
from bigmlcd.report.digest import Digest
from bigmlcd.result import table_parts

MOST_EVENTS = 30
_MOST_MOVERS = 5


class Event(NamedTuple):
    event: str
    community: int
    other: int | None
    n_states: int


class Growth(NamedTuple):
    community: int
    before: int
    after: int


class Newest(NamedTuple):
    """The last layer beside the one before it."""

    before: str
    after: str
    #: Nodes in both layers, those of them that changed community, and those in one layer only.
    n_common: int
    n_moved: int
    n_arrived: int
    n_left: int
    grown: list[Growth]
    shrunk: list[Growth]


class Changes(NamedTuple):
    counts: dict[str, int]
    #: The events that touch most state nodes, largest first.
    events: list[Event]
    newest: Newest | None


def find_changes(digest: Digest) -> Changes | None:
    """Return None unless the result was an update of an earlier one."""
    if "events" not in digest.summary["tables"]:
        return None
    counts, events = Counter[str](), list[Event]()
    for part in table_parts(digest.result, "events"):
        counts.update(part["event"].to_pylist())
        largest = part.select(Event._fields).sort_by([("n_states", "descending")])[:MOST_EVENTS]
        events += [Event(**row) for row in largest.to_pylist()]
    events.sort(key=lambda event: -event.n_states)
    has_newest = digest.is_ordered and len(digest.all_layers) > 1
    return Changes(dict(counts), events[:MOST_EVENTS], _newest(digest) if has_newest else None)


def _newest(digest: Digest) -> Newest:
    rosters, last = digest.rosters, len(digest.all_layers) - 1
    n_common, n_moved = np.sum(digest.engine.collect(_count_moves, rosters.parts, last), axis=0)
    ranks, layers = np.divmod(digest.groups.keys, last + 1)
    before, after = (
        np.bincount(ranks, digest.groups.sizes * (layers == layer)).astype(np.int64)
        for layer in (last - 1, last)
    )

    def most(gains: np.typing.NDArray[np.int64]) -> list[Growth]:
        best = np.lexsort((digest.listed, -gains))[:_MOST_MOVERS]
        return [Growth(digest.listed[r], before[r], after[r]) for r in best if gains[r] > 0]

    n_left, n_arrived = rosters.layer_sizes[-2:] - n_common
    counts = n_common, n_moved, n_arrived, n_left
    older, newer = digest.all_layers[-2:]
    return Newest(older, newer, *counts, most(after - before), most(before - after))


def _count_moves(roster: Roster, last: int) -> tuple[int, int]:
    """Count the nodes that are in both of the last two layers, and those that change community."""
    nodes, layers = roster.node_of_rows(), roster.layers.astype(np.int64)
    in_both = (nodes[1:] == nodes[:-1]) & (layers[:-1] == last - 1) & (layers[1:] == last)
    moves = roster.communities[1:] != roster.communities[:-1]
    return int(in_both.sum()), int((in_both & moves).sum())
