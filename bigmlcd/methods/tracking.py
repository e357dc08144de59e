"""Keep the community numbers of an earlier result, and say what became of each community."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.blocks.labels import Numbered
from bigmlcd.blocks.states import States
from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs
from bigmlcd.methods.multilevel.labels import Ranked, count_overlaps
from bigmlcd.metrics.assignment import best_assignment

EVENTS = ("born", "died", "merged", "split")
# A community is over once it has shrunk to this share: a few loose nodes often keep its number.
_REMNANT = 0.05


class Earlier(NamedTuple):
    """An earlier result's communities, and the first number that it never used."""

    known: Numbered
    #: The same labels, carried on to each node's later state nodes.
    inherited: Ints
    next_number: int
    #: Whether some of its layers are no longer in the network.
    has_lost_layers: bool


class Tracked(NamedTuple):
    #: The number that each rank got.
    numbers: Longs
    tables: dict[str, pa.Table]
    summary: dict[str, Any]


def track(states: States, ranked: Ranked, earlier: Earlier | None) -> Tracked:
    """Give old numbers to the communities with which they share most, and unused ones to others."""
    labels, sizes = ranked
    if earlier is None:
        return Tracked(np.arange(len(sizes)), {}, {})
    old_numbers, numbers = earlier.known.names, np.full(len(sizes), -1)
    new, old, overlaps = count_overlaps(labels, earlier.known.labels)
    matched, kept = best_assignment(new, old, overlaps)
    numbers[matched] = old_numbers[kept]
    fresh, first_unused = np.flatnonzero(numbers < 0), max(earlier.next_number, old_numbers[-1] + 1)
    numbers[fresh] = first_unused + np.arange(len(fresh))

    # A new community has split off if most of it comes from one old community.
    parents, shares = _largest(*count_overlaps(labels, earlier.inherited), len(sizes))
    is_split = 2 * shares[fresh] > sizes[fresh]
    born, split = fresh[~is_split], fresh[is_split]
    heirs, shares = _largest(old, new, overlaps, len(old_numbers))
    absorbed = np.setdiff1d(old, kept)
    known = earlier.known.labels
    last = int(states.layers.max(initial=0, where=known >= 0))
    rows = np.flatnonzero((states.layers == last) & (known >= 0))
    if earlier.has_lost_layers:  # What a window leaves of one that ended long ago is no news.
        absorbed = np.intersect1d(absorbed, known[rows])
    ranks = np.full(len(old_numbers), -1, np.int32)
    ranks[kept] = matched
    died, joined, others = _endings(states, ranked, last, rows, ranks[known[rows]])
    # Communities can merge into a new one and keep their past, as under the map equation.
    successors = np.full(len(sizes) + 1, -1)
    successors[joined] = others
    split = split[successors[ranks[parents[split]]] != split]
    events = pa.concat_tables([
        _events("born", numbers[born], None, sizes[born]),
        _events("split", numbers[split], old_numbers[parents[split]], sizes[split]),
        _events("merged", old_numbers[absorbed], numbers[heirs[absorbed]], shares[absorbed]),
        _events("merged", numbers[joined], numbers[others], sizes[joined]),
        _events("died", numbers[died], None, sizes[died]),
    ])  # fmt: skip
    counts = len(born), len(died), len(absorbed) + len(joined), len(split)
    summary = {
        "events": dict(zip(EVENTS, counts, strict=True)),
        "next_community": int(first_unused + len(fresh)),
    }
    return Tracked(numbers, {"events": events.combine_chunks()}, summary)


def _largest(keys: Longs, others: Longs, counts: Floats, n_keys: int) -> tuple[Longs, Floats]:
    """Return, for each key, the other with which it has most, and how much that is."""
    most, chosen = np.zeros(n_keys), np.full(n_keys, -1)
    np.maximum.at(most, keys, counts)
    np.maximum.at(chosen, keys, np.where(counts == most[keys], others, -1))
    return chosen, most


def _endings(
    states: States, ranked: Ranked, last: int, rows: Longs, before: Ints
) -> tuple[Longs, Longs, Longs]:
    """Find the communities that the earlier result had in its `last` layer, and that do not go on.

    `rows` are that layer's, and `before` their communities then, or -1. Today's labels would not
    do: an ending often shows only a layer later, and is then moved back to where it happened.
    Return those that died, those most of whose nodes went on to one other, and those others.
    """
    labels, n = ranked.labels, len(ranked.sizes)
    sizes = np.bincount(before[before >= 0], minlength=n)
    later = np.bincount(labels[states.layers > last], minlength=n)
    was_alive = sizes > _REMNANT * ranked.sizes / (last + 1)
    has_ended = was_alive & (later <= _REMNANT * sizes) & later.any()
    goes_on = rows + 1 < states.node_ptr[np.searchsorted(states.node_ptr, rows, "right")]
    heirs, shares = _largest(*count_overlaps(before[goes_on], labels[rows[goes_on] + 1]), n)
    has_joined = has_ended & (2 * shares > sizes)
    return np.flatnonzero(has_ended & ~has_joined), np.flatnonzero(has_joined), heirs[has_joined]


def _events(event: str, communities: Longs, others: Longs | None, sizes: Array) -> pa.Table:
    return pa.table({
        "event": pa.repeat(event, len(communities)),
        "community": communities,
        "other": pa.nulls(len(communities), pa.int64()) if others is None else others,
        "n_states": sizes.astype(np.int64),
    })  # fmt: skip
