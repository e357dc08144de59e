"""The nodes of each listed community: how many, how sure, and the best connected of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.analysis.rosters import Roster, concatenate
from bigmlcd.analysis.weighing import Strengths
from bigmlcd.engine.tasks import Each
from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, group_by, sum_by_key
from bigmlcd.report import canvas
from bigmlcd.report.digest import Digest
from bigmlcd.store.format.layers import as_text

N_MEMBERS = 5


class Leaders(NamedTuple):
    """The leading members of communities, by rank and then best first."""

    ranks: Ints
    #: Counted through all rosters, and so in the order of the names.
    nodes: Longs
    weights: Floats


class Members(NamedTuple):
    """The arrays have a value for each listed community, by rank."""

    n_nodes: Longs
    #: The sum of the state nodes' `confidence`, or 0 if the result has none.
    confidence: Floats
    leaders: Leaders


def row_weights(roster: Roster, strengths: Strengths | None, own_weight: str | None) -> Array:
    """Return each row's strength; without the network, the method's own column, or 1."""
    if strengths is not None:
        return strengths.total
    return roster.values[own_weight] if own_weight else np.ones(len(roster.layers))


def find_members(digest: Digest) -> Members:
    """Rank a community's nodes by the sum of `row_weights` over their state nodes in it."""
    engine, rosters, n_listed = digest.engine, digest.rosters, len(digest.listed)
    weighing = digest.strengths, digest.own_weight
    with progress.stage("ranking members"):
        starts = Each(rosters.starts[:-1].tolist())
        found = engine.map(_find, rosters.parts, starts, *weighing, digest.listed_ranks, n_listed)
        parts = engine.fetch(found)
        whole = next(parts)
        for part in parts:
            pairs: Iterable[tuple[Any, Any]] = zip(whole.leaders, part.leaders, strict=True)
            both = Leaders._make(np.concatenate(pair) for pair in pairs)
            sums = whole.n_nodes + part.n_nodes, whole.confidence + part.confidence
            whole = Members(*sums, _best(both, n_listed))
    return whole


def name_nodes(digest: Digest, nodes: Longs, longest: int) -> list[str]:
    """Return what the page calls some nodes."""
    distinct, places = np.unique(nodes, return_inverse=True)
    parts = digest.engine.collect(Roster.take, digest.rosters.parts, by_roster(digest, distinct))
    names = titles(concatenate(parts), longest)
    return [names[place] for place in places.tolist()]


def by_roster(digest: Digest, nodes: Longs) -> Each:
    """Give each roster its share of some ascending nodes, counted from its own first."""
    starts = digest.rosters.starts[:-1]
    shares = np.split(nodes, np.searchsorted(nodes, starts[1:]))
    return Each([share - start for share, start in zip(shares, starts, strict=True)])


def titles(roster: Roster, longest: int) -> list[str]:
    return [canvas.shorten(name, longest) for name in as_text(roster.names)]


def _find(
    roster: Roster,
    start: int,
    strengths: Strengths | None,
    own_weight: str | None,
    listed_ranks: Ints,
    n_listed: int,
) -> Members:
    ranks, width = listed_ranks[roster.communities], n_listed + 1
    keys = roster.node_of_rows() * width + ranks
    pairs, weights = sum_by_key(keys, row_weights(roster, strengths, own_weight))
    nodes, pair_ranks = np.divmod(pairs, width)
    confidence = np.zeros(width)
    if "confidence" in roster.values:
        confidence += np.bincount(ranks, roster.values["confidence"], width)
    leaders = _best(Leaders(pair_ranks.astype(np.int32), nodes + start, weights), n_listed)
    return Members(np.bincount(pair_ranks, minlength=width)[:-1], confidence[:-1], leaders)


def _best(candidates: Leaders, n_listed: int) -> Leaders:
    """Keep the best of each listed community. Of two that are equal, the earlier wins."""
    by_weight = np.argsort(-candidates.weights, kind="stable")
    indptr, by_rank = group_by(candidates.ranks[by_weight], n_listed + 1)
    places = indptr[:n_listed, None] + np.arange(N_MEMBERS)
    best = by_weight[by_rank[places[places < indptr[1:-1, None]]]]
    return Leaders._make(values[best] for values in candidates)
