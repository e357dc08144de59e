"""The page's table of communities, as text."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bigmlcd.analysis.columns import ratio, starts_a_run
from bigmlcd.kernels.arrays import Longs
from bigmlcd.report import canvas
from bigmlcd.report.digest import Digest
from bigmlcd.report.members import Members, name_nodes

LONGEST_NAME = 80
_LONGEST_LAYER, _MOST_SPANS = 30, 3


class ListedCommunity(NamedTuple):
    """One community. What the result cannot tell is empty."""

    number: int
    colour: str
    n_nodes: int
    n_states: int
    #: The share of its members' strength that stays inside it.
    inside: str
    confidence: str
    n_layers: int
    layers: str
    #: Names, and the weights that rank them.
    members: list[tuple[str, str]]


def list_communities(digest: Digest, members: Members) -> Iterator[ListedCommunity]:
    """Yield the listed communities, largest first."""
    groups, leaders, every_rank = digest.groups, members.leaders, np.arange(len(digest.listed) + 1)
    ranks, layers = np.divmod(groups.keys, max(len(digest.all_layers), 1))
    inside = ratio(
        np.bincount(ranks, groups.inner), np.bincount(ranks, groups.inner + groups.outer)
    )
    names = name_nodes(digest, leaders.nodes, LONGEST_NAME)
    leading = list(zip(names, map(canvas.short_number, leaders.weights.tolist()), strict=True))
    layer_cuts, leader_cuts = (np.searchsorted(r, every_rank) for r in (ranks, leaders.ranks))
    for rank, community in enumerate(digest.listed.tolist()):
        own = slice(layer_cuts[rank], layer_cuts[rank + 1])
        size = int(digest.sizes[community])
        yield ListedCommunity(
            community,
            canvas.colour(rank) if rank < len(digest.largest) else "",
            int(members.n_nodes[rank]),
            size,
            "" if np.isnan(inside[rank]) else f"{inside[rank]:.0%}",
            f"{members.confidence[rank] / size:.2f}" if digest.has_confidence else "",
            own.stop - own.start,
            _describe_layers(digest, layers[own], groups.sizes[own]),
            leading[leader_cuts[rank] : leader_cuts[rank + 1]],
        )


def _describe_layers(digest: Digest, layers: Longs, sizes: np.typing.NDArray[np.float64]) -> str:
    """Name the first few spans of ordered layers; of others, those with most members."""
    if len(layers) == len(digest.all_layers) and (digest.is_ordered or len(layers) <= _MOST_SPANS):
        return "all"
    if digest.is_ordered:
        is_first = starts_a_run(layers - np.arange(len(layers)))
        firsts, lasts = layers[is_first], layers[np.roll(is_first, -1)]
    else:
        firsts = lasts = layers[np.argsort(-sizes, kind="stable")]
    spans = (
        " to ".join(
            canvas.shorten(digest.all_layers[end], _LONGEST_LAYER) for end in sorted({*ends})
        )
        for ends in zip(firsts[:_MOST_SPANS], lasts, strict=False)
    )
    return ", ".join([*spans, *["…"] * (len(firsts) > _MOST_SPANS)])
