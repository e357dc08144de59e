"""Kernels that sample edges: the source's segment proposes them, and the target's settles them."""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Flags, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.randomness import random_bits, uniform

#: The `count` of a tile whose pairs are each decided by a Bernoulli draw.
BERNOULLI = -1
#: In place of a proposal's label, when its target may have any.
ANY_LABEL = -2

# A block with no free pair left must not be tried for ever.
_MOST_REDRAWS = 200
_LOOK_AHEAD = 16

#: A rectangle of positions in which i and j join with probability `rate` * weight(i) * weight(j).
#: With `between`, pairs of one label are left out. The targets' weights span `mass` from `floor`
#: in their segment's cumulative weights, and `count` is the number of edges to propose.
TILE = np.dtype(
    [(name, np.int64) for name in ("source", "source_stop", "target", "target_stop")]
    + [("count", np.int64), ("seed", np.int64)]
    + [(name, np.float64) for name in ("rate", "floor", "mass")]
    + [("between", np.bool_)],
    align=True,
)


class Degrees(NamedTuple):
    """A power law from `low` to `high`, drawn for each position. Undirected, the seeds agree."""

    low: float = 1.0
    high: float = 1.0
    exponent: float = 0.0
    out_seed: int = 0
    in_seed: int = 0


class Urn(NamedTuple):
    """A segment's cumulative weights. `guide[k]` holds the point k / len(guide) of their total."""

    cumulative: Floats
    guide: Ints


class Segment(NamedTuple):
    """Places count from position `start`. Run `runs[i]` holds place i, from its `firsts` on."""

    start: int
    sources: Urn
    targets: Urn
    runs: Ints
    firsts: Longs
    labels: Ints


class Proposals(NamedTuple):
    """A target is a point in its segment's cumulative weights, or -1 - place when it is certain.

    The edge is dropped if the target has the proposal's label.
    """

    sources: Ints
    labels: Ints
    targets: Floats


def expected_degrees(degrees: Degrees, seed: int, start: int, stop: int) -> Floats:
    values = np.empty(stop - start)
    _fill_degrees(degrees, seed, start, values)
    return values


@inline
def _degree(degrees: Degrees, seed: int, position: int) -> Any:
    if degrees.low == degrees.high:
        return degrees.low
    draw, span, power = (
        uniform(seed, position),
        math.log(degrees.high / degrees.low),
        1 - degrees.exponent,
    )
    if power == 0:
        return degrees.low * math.exp(draw * span)
    return degrees.low * math.exp(math.log1p(draw * math.expm1(power * span)) / power)


@lean
def _fill_degrees(degrees: Degrees, seed: int, start: int, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = _degree(degrees, seed, start + i)


@inline
def _find(urn: Urn, point: float) -> Any:
    size = len(urn.guide)
    place = np.int64(urn.guide[min(int(point * (size / urn.cumulative[size])), size - 1)])
    while place < size - 1 and urn.cumulative[place + 1] <= point:
        place += 1
    return place


@inline
def _pick(urn: Urn, low: int, high: int, draw: float) -> Any:
    """Choose a place from `low` to `high` in proportion to its weight."""
    floor = urn.cumulative[low]
    return min(max(_find(urn, floor + draw * (urn.cumulative[high] - floor)), low), high - 1)


@inline
def _offer(out: Proposals, count: int, own: Segment, tile: Any, source: int, target: float) -> None:
    if count < len(out.sources):
        out.sources[count], out.targets[count] = source, target
        out.labels[count] = own.labels[source] if tile.between else ANY_LABEL


@lean
def propose(
    own: Segment,
    tiles: Any,
    degrees: Degrees,
    directed: bool,
    origins: Longs,
    out: Proposals,
    ends: Longs,
) -> int:
    """Return the number of proposals, even if `out` is too short for them.

    Tile t's targets are in the segment that starts at `origins[t]`; its proposals end at `ends[t]`.
    """
    count = 0
    for t in range(len(tiles)):
        tile = tiles[t]
        low, high = tile.source - own.start, tile.source_stop - own.start
        for k in range(tile.count):
            source = _pick(own.sources, low, high, uniform(tile.seed, 2 * k))
            _offer(
                out,
                count,
                own,
                tile,
                source,
                tile.floor + tile.mass * uniform(tile.seed, 2 * k + 1),
            )
            count += 1
        ceiling = min(tile.rate * degrees.high**2, 1.0) if tile.count == BERNOULLI else 0.0
        width, pair, k = tile.target_stop - tile.target, -1, 0
        while ceiling > 0:
            # Skip to the next pair that the largest probability would join, then thin.
            gap = math.log1p(-uniform(tile.seed, k)) / math.log1p(-ceiling) if ceiling < 1 else 0.0
            if gap >= (high - low) * width - pair - 1:
                break
            pair, k = pair + 1 + int(gap), k + 2
            i, j = tile.source + pair // width, tile.target + pair % width
            if i == j or (i > j and tile.source == tile.target and not directed):
                continue
            weight = _degree(degrees, degrees.out_seed, i) * _degree(degrees, degrees.in_seed, j)
            if uniform(tile.seed, k - 1) * ceiling < tile.rate * weight:
                _offer(out, count, own, tile, i - own.start, -1.0 - (j - origins[t]))
                count += 1
        ends[t] = count
    return count


@inline
def _key(source: Any, target: Any, size: int, directed: bool) -> Any:
    flip = source < target and not directed
    return np.int64(target) * size + source if flip else np.int64(source) * size + target


@inline
def _slot(table: Longs, key: Any) -> Any:
    return np.int64(random_bits(0, key)) & (len(table) - 1)


@inline
def _insert(table: Longs, key: Any) -> bool:
    """Add a key to an open-addressing set, unless it is there."""
    slot = _slot(table, key)
    while table[slot] >= 0:
        if table[slot] == key:
            return False
        slot = (slot + 1) & (len(table) - 1)
    table[slot] = key
    return True


@lean
def settle(
    own: Segment,
    offers: Proposals,
    directed: bool,
    seed: int,
    table: Longs,
    targets: Ints,
    kept: Flags,
) -> None:
    """Give each proposal a target. Sources beyond the segment's places are foreign.

    A loop or a repeat is drawn again within its pair of communities, as in algorithm 3 of Bazzi et
    al.; a foreign source stays. `offers.sources` is updated to match.
    """
    size, n_draws = len(own.runs), 0
    for e in range(len(targets)):
        point = offers.targets[e]
        targets[e] = _find(own.targets, point) if point >= 0 else np.int64(-1 - point)
    for e in range(len(targets)):
        soon = min(e + _LOOK_AHEAD, len(targets) - 1)
        prefetch(table, _slot(table, _key(offers.sources[soon], targets[soon], size, directed)))
        source, target, point = np.int64(offers.sources[e]), np.int64(targets[e]), offers.targets[e]
        if own.labels[target] == offers.labels[e]:
            continue
        for _ in range(_MOST_REDRAWS if point >= 0 else 1):
            if source != target and _insert(table, _key(source, target, size, directed)):
                offers.sources[e], targets[e], kept[e] = source, target, True
                break
            run, n_draws = own.runs[target], n_draws + 2
            target = _pick(
                own.targets, own.firsts[run], own.firsts[run + 1], uniform(seed, n_draws)
            )
            if source < size:
                run, draw = own.runs[source], uniform(seed, n_draws + 1)
                source = _pick(own.sources, own.firsts[run], own.firsts[run + 1], draw)
