"""Boundary exchange: each block gets the values of the rows that its arcs reach in other blocks.

A block numbers its own rows from 0 and its *ghosts*, the foreign rows, after them, by ascending
key. Arcs are held at both of their ends, so a block knows without asking what to send to whom.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine.spill import PickedInbox, PickedRows
from bigmlcd.kernels.arrays import Array, Csr, Ints, Longs, group_by, join, number_keys
from bigmlcd.kernels.jit import lean

# Picking fewer than one row in this many from a file costs more than copying them.
_SPARSEST_SELECTION = 32


class Halo(NamedTuple):
    """Block j needs `rows[indptr[j]:indptr[j + 1]]`, and owns ghosts `ghost_ptr[j]` onwards."""

    indptr: Longs
    rows: Ints
    ghost_ptr: Longs

    @property
    def n_ghosts(self) -> int:
        return int(self.ghost_ptr[-1])

    def outbox(self, values: Array) -> dict[int, Any]:
        """Return the mail that gives the other blocks their ghosts' `values` (rows, if 2-D)."""
        n_receivers = np.count_nonzero(np.diff(self.indptr))
        if values.ndim > 1 and len(self.rows) * _SPARSEST_SELECTION > len(values) * n_receivers:
            return {
                j: PickedRows(values, rows) for j, rows in split(self.rows, self.indptr).items()
            }
        return split(np.take(values, self.rows, axis=0), self.indptr)


def with_ghosts(values: Array, inbox: Mapping[int, Array]) -> Array:
    """Extend a block's own values by those of its ghosts, in a new array."""
    if isinstance(inbox, PickedInbox):
        return inbox.after(values)
    return np.concatenate([values, *inbox.values()])


def ghost_selections(values: Array, inbox: Mapping[int, Array]) -> Iterator[tuple[Array, Ints]]:
    """Yield the pieces of `with_ghosts` without copying them: each as an array, and its rows."""
    yield values, np.arange(len(values), dtype=np.int32)
    if isinstance(inbox, PickedInbox):
        yield from inbox.selections()
    else:
        yield from ((piece, np.arange(len(piece), dtype=np.int32)) for piece in inbox.values())


def split(values: Array, indptr: Array) -> dict[int, Array]:
    """Address run j of `values` to block j, leaving out the empty runs."""
    cuts = indptr.tolist()
    return {j: values[cuts[j] : cuts[j + 1]] for j in range(len(cuts) - 1) if cuts[j] < cuts[j + 1]}


def localise(own_keys: Longs, keys: Array) -> tuple[Ints, Longs]:
    """Return the local number of each key, and the ghosts' keys.

    `own_keys` ascend, and no ghost's key lies between two of them.
    """
    n_own = len(own_keys)
    distinct, places = number_keys(np.concatenate([own_keys, keys]))
    n_below = int(places[0]) if n_own else 0
    local = np.arange(len(distinct), dtype=np.int32)
    local[:n_below] += n_own
    local[n_below : n_below + n_own] -= n_below
    ghost_keys = np.concatenate([distinct[:n_below], distinct[n_below + n_own :]])
    return (local[places[n_own:]] if n_below else places[n_own:]), ghost_keys


def plan_halo(ghost_keys: Longs, bounds: Longs, patterns: Iterable[Csr]) -> Halo:
    """Work out who needs what, where block j owns the keys from `bounds[j]` to `bounds[j + 1]`."""
    n_blocks = len(bounds) - 1
    ghost_ptr = np.searchsorted(ghost_keys, bounds).astype(np.int64)
    owners = np.repeat(np.arange(n_blocks, dtype=np.int32), np.diff(ghost_ptr))
    rows, receivers = [], []
    for pattern in patterns if len(ghost_keys) else ():
        if len(pattern.indices):
            found = np.empty((2, len(pattern.indices)), np.int32)
            last_row = np.full(n_blocks, -1, np.int32)
            count = _list_receivers(pattern.indptr, pattern.indices, owners, last_row, found)
            rows.append(found[0, :count])
            receivers.append(found[1, :count])
    row, receiver = join(rows, np.int32), join(receivers, np.int32)
    if len(rows) > 1:
        pairs, _ = number_keys(row.astype(np.int64) * n_blocks + receiver)
        row, receiver = (pairs // n_blocks).astype(np.int32), (pairs % n_blocks).astype(np.int32)
    indptr, order = group_by(receiver, n_blocks)
    return Halo(indptr, row[order], ghost_ptr)


@lean
def _list_receivers(indptr: Longs, indices: Ints, owners: Ints, last_row: Ints, found: Ints) -> int:
    n_own, count = len(indptr) - 1, 0
    for row in range(n_own):
        for arc in range(indptr[row], indptr[row + 1]):
            if indices[arc] >= n_own:
                owner = owners[indices[arc] - n_own]
                if last_row[owner] != row:
                    last_row[owner] = row
                    found[0, count], found[1, count] = row, owner
                    count += 1
    return count
