"""A group is a community in one layer. Sum over groups, and compare each row with its own."""

from typing import NamedTuple

import numpy as np

from bigmlcd.analysis.columns import ratio
from bigmlcd.analysis.rosters import MOST_ROWS, Roster, Rosters
from bigmlcd.analysis.weighing import Strengths
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Mail, Out, Parts
from bigmlcd.kernels.arrays import Floats, Ints, Longs, balanced_cuts, join, number_keys

#: A standard deviation below this share of the mean is rounding, and the members are all alike.
_ROUNDING = 1e-12


class Groups(NamedTuple):
    """Sums over the rows of some groups."""

    #: community × n_layers + layer, ascending.
    keys: Longs
    sizes: Floats
    inner: Floats
    outer: Floats
    #: The squared differences of the rows' inner strengths from their mean.
    squares: Floats


class Grouped(NamedTuple):
    #: All groups, in ranges of communities.
    parts: Parts[Groups]
    #: For each roster, the sums of the groups that its rows are in. `z_scores` takes it.
    replies: Mail


def sum_groups(engine: Engine, rosters: Rosters, strengths: Parts[Strengths] | None) -> Grouped:
    """Without `strengths`, all sums but the sizes are 0."""
    n_layers = len(rosters.layers)
    most_sent = np.append(np.minimum(rosters.sizes, len(rosters.parts) * n_layers), 0)
    cuts = balanced_cuts(most_sent, 1 + int(most_sent.sum()) // MOST_ROWS) * n_layers
    mail = engine.step(_sum_roster, rosters.parts, strengths, n_layers, cuts).mail
    parts, replies, _ = engine.step(_merge, mail, n=len(cuts) - 1)
    return Grouped(parts, replies)


def z_scores(
    roster: Roster, strengths: Strengths, replies: dict[int, Groups], n_layers: int
) -> Floats:
    """Return (κ − mean κ) / sd κ within each row's group, for the inner strength κ; or else 0."""
    _, places = _number_groups(roster, n_layers)
    groups = _concatenate(replies)
    means, deviations = groups.inner / groups.sizes, np.sqrt(groups.squares / groups.sizes)
    deviations[deviations <= _ROUNDING * means] = 0
    return np.nan_to_num(ratio(strengths.inner - means[places], deviations[places]))


def _number_groups(roster: Roster, n_layers: int) -> tuple[Longs, Ints]:
    return number_keys(roster.communities.astype(np.int64) * n_layers + roster.layers)


def _concatenate(inbox: dict[int, Groups]) -> Groups:
    keys = join((groups.keys for groups in inbox.values()), np.int64)
    return Groups(keys, *(join((x[i] for x in inbox.values()), np.float64) for i in range(1, 5)))


def _sum_roster(roster: Roster, strengths: Strengths | None, n_layers: int, cuts: Longs) -> Out:
    keys, places = _number_groups(roster, n_layers)
    inner = outer = np.zeros(len(places))
    if strengths is not None:
        inner = strengths.inner.astype(np.float64)
        outer = strengths.total - inner
    # Each row is a group of one.
    rows = Groups(keys[places], np.ones(len(places)), inner, outer, np.zeros(len(places)))
    groups = _add(rows, keys, places)
    ranges = split(np.arange(len(keys)), np.searchsorted(keys, cuts))
    return Out(send={to: _take(groups, at) for to, at in ranges.items()})


def _merge(inbox: dict[int, Groups]) -> Out:
    pieces = _concatenate(inbox)
    groups = _add(pieces, *number_keys(pieces.keys))
    replies = {
        sender: _take(groups, np.searchsorted(groups.keys, piece.keys))
        for sender, piece in inbox.items()
    }
    return Out(groups, replies)


def _add(pieces: Groups, keys: Longs, places: Ints) -> Groups:
    """Add piece i to group `places[i]`. Squares are taken about the mean, so none cancel."""

    def total(values: Floats) -> Floats:
        return np.bincount(places, values, len(keys)).astype(np.float64, copy=False)

    sizes, inner = total(pieces.sizes), total(pieces.inner)
    shifts = pieces.inner / pieces.sizes - (inner / sizes)[places]
    squares = total(pieces.squares + pieces.sizes * shifts**2)
    return Groups(keys, sizes, inner, total(pieces.outer), squares)


def _take(groups: Groups, at: Longs) -> Groups:
    return Groups._make(column[at] for column in groups)
