"""Probabilities of q states in a few numbers, whatever q is.

Only the likeliest states are listed, each with its *excess*; the rest of the probability is
spread evenly over all q states. An *entry* is a uint32: its low bits are the state, and its high
bits are the excess, as a short floating-point number from 2^-31 to 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigmlcd.kernels.arrays import Array, Floats, Ints
from bigmlcd.kernels.jit import inline
from bigmlcd.kernels.lanes import Singles

Entries = NDArray[np.uint32]

#: The entries of a message, and of a marginal.
SENT, KEPT = 2, 4

# A single from 2^-31 to 1, less the bits of 2^-31, leaves four high bits free.
_LEAST, _LEAST_BITS, _FREE_BITS = 2.0**-31, (127 - 31) << 23, 4


class SparseMarginals(NamedTuple):
    #: A row for each state node, likeliest first.
    entries: Entries
    q: int

    @property
    def states(self) -> Ints:
        return (self.entries & np.uint32(state_mask(self.q))).astype(np.int32)

    def excess(self) -> Floats:
        high = self.entries & ~np.uint32(state_mask(self.q))
        values = ((high >> _FREE_BITS) + _LEAST_BITS).view(np.float32)
        return np.where(high > 0, values, np.float64(0))

    def even_share(self) -> Floats:
        """Return the probability of a state that is not listed."""
        return np.asarray(np.maximum(1 - self.excess().sum(axis=1), 0) / self.q)

    def in_full(self) -> Singles:
        even = self.even_share()
        full = np.repeat(even.astype(np.float32)[:, None], self.q, axis=1)
        for states, excess in zip(self.states.T, self.excess().T, strict=True):
            listed = np.flatnonzero(excess)
            full[listed, states[listed]] = (excess + even)[listed]
        return full


def leaning_to(states: Array, excess: Array, q: int) -> SparseMarginals:
    """Return marginals that list one state each."""
    bits = np.maximum(excess, _LEAST).astype(np.float32).view(np.uint32) - _LEAST_BITS
    entries = np.zeros((len(states), KEPT), np.uint32)
    entries[:, 0] = (bits << _FREE_BITS) & ~np.uint32(state_mask(q)) | states.astype(np.uint32)
    return SparseMarginals(entries, q)


def state_mask(q: int) -> int:
    return (1 << max((q - 1).bit_length(), _FREE_BITS)) - 1


@inline
def encode(state: Any, excess: Any, mask: int) -> Any:
    bits = np.int64(np.float32(min(max(excess, _LEAST), 1.0)).view(np.uint32)) - _LEAST_BITS
    return np.uint32((bits << _FREE_BITS) & ~mask | state)


@inline
def decode(entry: Any, mask: int) -> tuple[int, float]:
    """Return an entry's state and excess."""
    high = np.int64(entry) & ~mask
    excess = np.float64(np.uint32((high >> _FREE_BITS) + _LEAST_BITS).view(np.float32))
    return int(np.int64(entry) & mask), float(excess) if high else 0.0
