"""For each tie, how much of it each community holds. A move reads these, not every member."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean


class Tallies(NamedTuple):
    """Tie t uses the entries from `starts[t]` to `ends[t]`."""

    starts: Longs
    ends: Longs
    communities: Ints
    amounts: Floats
    counts: Ints


def make_tallies(members: Csr, labels: Ints, n_labels: int) -> Tallies:
    size, starts = len(members.indices), members.indptr
    tallies = Tallies(
        starts,
        starts[:-1].copy(),
        np.empty(size, np.int32),
        np.zeros(size),
        np.zeros(size, np.int32),
    )
    if size:
        _fill(members, labels, np.full(n_labels, -1), tallies)
    return tallies


@lean
def _fill(members: Csr, labels: Ints, entry_of: Longs, tallies: Tallies) -> None:
    for tie in range(len(tallies.ends)):
        for k in range(members.indptr[tie], members.indptr[tie + 1]):
            community = labels[members.indices[k]]
            if entry_of[community] < tallies.starts[tie]:
                entry_of[community] = tallies.ends[tie]
                tallies.communities[tallies.ends[tie]] = community
                tallies.ends[tie] += 1
            tallies.amounts[entry_of[community]] += members.weights[k]
            tallies.counts[entry_of[community]] += 1


@inline
def _find(tallies: Tallies, tie: int, community: int) -> int:
    entry = int(tallies.starts[tie])
    while entry < tallies.ends[tie] and tallies.communities[entry] != community:
        entry += 1
    return entry


@inline
def shift_member(tallies: Tallies, tie: int, amount: float, old: int, new: int) -> None:
    """Record that a member of a tie left one community for another."""
    entry = _find(tallies, tie, old)
    tallies.amounts[entry] -= amount
    tallies.counts[entry] -= 1
    if tallies.counts[entry] == 0:
        tallies.ends[tie] -= 1
        last = tallies.ends[tie]
        tallies.communities[entry] = tallies.communities[last]
        tallies.amounts[entry], tallies.counts[entry] = tallies.amounts[last], tallies.counts[last]
    entry = _find(tallies, tie, new)
    if entry == tallies.ends[tie]:
        tallies.ends[tie] += 1
        tallies.communities[entry], tallies.amounts[entry], tallies.counts[entry] = new, 0.0, 0
    tallies.amounts[entry] += amount
    tallies.counts[entry] += 1
