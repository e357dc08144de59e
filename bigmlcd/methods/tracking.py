"""Keep the community numbers of an earlier result, and say what became of each community."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Csr, Floats, Longs, join, number_keys, offsets, sum_by_key
from bigmlcd.methods.leiden.matching import assign
from bigmlcd.methods.outcome import Ranking

_SCHEMA = pa.schema(
    {"event": pa.string(), "community": pa.int64(), "other": pa.int64(), "n_states": pa.int64()}
)
EVENTS = ("born", "died", "merged", "split")


class Earlier(NamedTuple):
    """Each state node's number in an earlier result, or -1, and the first number never used."""

    numbers: Parts[Longs]
    next_number: int


class Tracked(NamedTuple):
    communities: Parts[Longs]
    #: The number that each rank got.
    numbers: Longs
    tables: dict[str, pa.Table]
    summary: dict[str, object]


def track(engine: Engine, blocks: Blocks, ranking: Ranking, earlier: Earlier | None) -> Tracked:
    """Give old numbers to the communities with which they share most, and unused ones to others."""
    if earlier is None:
        return Tracked(ranking.communities, np.arange(len(ranking.sizes)), {}, {})
    width, n_new = earlier.next_number, len(ranking.sizes)
    reports = engine.collect(_overlaps, ranking.communities, earlier.numbers, width)
    cells, overlaps = sum_by_key(
        join((c for c, _ in reports), np.int64), join((n for _, n in reports), float)
    )
    new, old = np.divmod(cells, width)
    numbers = assign(Csr(offsets(np.bincount(new, minlength=n_new)), old, overlaps)).astype(
        np.int64
    )
    is_fresh = numbers < 0
    numbers[is_fresh] = width + np.arange(np.count_nonzero(is_fresh))

    rows: list[tuple[str, int, int | None, int]] = []
    parents, heirs = _largest(new, old, overlaps), _largest(old, new, overlaps)
    for rank in np.flatnonzero(is_fresh).tolist():
        parent = parents.get(rank, (None,))[0]
        rows.append(
            ("born" if parent is None else "split", numbers[rank], parent, ranking.sizes[rank])
        )
    kept = set(numbers.tolist())
    rows += [
        ("merged", o, numbers[heir], int(n)) for o, (heir, n) in heirs.items() if o not in kept
    ]
    rows += [
        ("died", numbers[rank], None, ranking.sizes[rank])
        for rank in _ended(engine, blocks, ranking, earlier)
    ]
    events = pa.Table.from_pylist(
        [dict(zip(_SCHEMA.names, row, strict=True)) for row in rows], _SCHEMA
    )
    counts = {event: sum(row[0] == event for row in rows) for event in EVENTS}
    summary: dict[str, object] = {
        "events": counts,
        "next_community": max(width, int(numbers.max()) + 1),
    }
    return Tracked(
        engine.map(np.take, numbers, ranking.communities), numbers, {"events": events}, summary
    )


def _largest(keys: Longs, others: Longs, overlaps: Floats) -> dict[int, tuple[int, float]]:
    order = np.argsort(overlaps, kind="stable")
    pairs = zip(others[order].tolist(), overlaps[order].tolist(), strict=True)
    return dict(zip(keys[order].tolist(), pairs, strict=True))


def _ended(engine: Engine, blocks: Blocks, ranking: Ranking, earlier: Earlier) -> list[int]:
    """Return the communities that were in the last old layer, and are in no later one."""
    last = max(engine.collect(_last_layer, blocks.parts, earlier.numbers))
    if last == blocks.network.n_layers - 1:
        return []
    found = engine.collect(_around, blocks.parts, ranking.communities, last)
    before, after = (join(column, np.int64) for column in zip(*found, strict=True))
    return [int(rank) for rank in np.setdiff1d(before, after)]


def _overlaps(ranks: Longs, earlier: Longs, width: int) -> tuple[Longs, Longs]:
    cells, places = number_keys((ranks * width + earlier)[earlier >= 0])
    return cells, np.bincount(places)


def _last_layer(block: Block, earlier: Longs) -> int:
    return int(block.layers[earlier >= 0].max(initial=-1))


def _around(block: Block, ranks: Longs, last: int) -> tuple[Longs, Longs]:
    return number_keys(ranks[block.layers == last])[0], number_keys(ranks[block.layers > last])[0]
