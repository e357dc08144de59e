"""The MBO scheme with an explicit step in place of eigenpairs, for any number of communities.

A step of dU/dt = MU (equation 5.2) is U + Δt MU. No diagonal of M changes which partition is best,
so it is left out. With a long step, row i takes the label c with the largest Σ_{j≠i} M_ij U_jc.
The gradient of the total variation in equation 4.2 gives the same step (proposition 4.1).
A row of MU has few entries that can win, so a step costs the same for 10 labels or 10 million.
"""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Floats, Ints, Longs, sum_by_key
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.kernels.tally import make_tally
from bigmlcd.methods.mbo import row_kernels, tuning
from bigmlcd.methods.mbo.levels import MboLevel
from bigmlcd.methods.mbo.row_kernels import LevelRows, Null


class _State(NamedTuple):
    """What every task of a step reads."""

    labels: Ints
    null: Null


class _Moves(NamedTuple):
    """Rows with their new labels, and the changes at some places of the table of volumes."""

    rows: Ints
    labels: Ints
    places: Ints
    changes: Floats


def labels_in_use(labels: Ints) -> Ints:
    is_used = np.zeros(int(labels.max()) + 1, np.bool_)
    is_used[labels] = True
    return np.flatnonzero(is_used).astype(np.int32)


def renumbered(labels: Ints) -> Ints:
    """Number the labels in use from 0, in their order."""
    used = labels_in_use(labels)
    numbers = np.empty(used[-1] + 1, np.int32)
    numbers[used] = np.arange(len(used))
    return numbers[labels]


def settle(
    level: MboLevel, labels: Ints, seed: int, most_sweeps: int, layers_apart: bool = False
) -> tuple[Ints, int]:
    """Take steps until few rows move. Return the new labels, and the number of sweeps.

    With `layers_apart`, each label lies in one layer, and the coupling is left out.
    """
    names, state = labels_in_use(labels), _share(level, labels, layers_apart)
    n_moved = level.n_rows
    for sweep in range(most_sweeps):
        n_before, n_moved = n_moved, 0
        for step in range(tuning.STEPS_IN_A_SWEEP):
            moves = level.collect(_step, state, derive_seed(seed, sweep), step, layers_apart)
            state.change(_apply, moves)
            n_moved += sum(len(part.rows) for part in moves)
        labels = state.value.labels
        is_stalled = tuning.STALLED_MOVES * n_before < n_moved <= n_before
        if n_moved <= (level.stalled_share if is_stalled else tuning.SETTLED_SHARE) * level.n_rows:
            break
        # A smaller table of volumes stays in the cache, and has room for more layers.
        if len(used := labels_in_use(labels)) <= len(names) // 4:
            names, state = names[used], _share(level, labels, layers_apart)
    return names[state.value.labels], sweep + 1


def _share(level: MboLevel, labels: Ints, layers_apart: bool) -> Shared[_State]:
    labels = renumbered(labels)
    return Shared(_State(labels, _null_term(level, labels, layers_apart)))


def _apply(state: _State, moves: list[_Moves]) -> None:
    for rows, labels, places, changes in moves:
        state.labels[rows] = labels
        state.null.volumes.reshape(-1)[places] += changes


def _null_term(level: MboLevel, labels: Ints, layers_apart: bool) -> Null:
    """While labels are very many, and so small, runs of layers count as one in the null term."""
    model, n_labels = level.model, int(labels.max()) + 1
    n_layers = len(model.gamma)
    n_columns = 1 if layers_apart else min(max(tuning.MOST_VOLUMES // n_labels, 1), n_layers)
    columns = (np.arange(n_layers) * n_columns // n_layers).astype(np.int32)
    factors = model.null_factors
    if n_columns < n_layers and not layers_apart:
        totals = np.bincount(columns, model.totals).clip(min=np.finfo(float).tiny)
        factors = (np.bincount(columns, model.gamma * model.totals) / totals / totals)[columns]
    volumes = np.zeros((n_labels, n_columns))
    for places, sums in level.collect(_volumes, level.own_values(labels), columns):
        volumes.reshape(-1)[places] += sums
    return Null(volumes, columns, factors, level.tie_share)


def _volumes(rows: LevelRows, labels: Ints, columns: Ints) -> tuple[Longs, Floats]:
    strengths = rows.strengths
    own = labels * (np.int64(columns[-1]) + 1)
    places = np.repeat(own, np.diff(strengths.indptr)) + columns[strengths.indices]
    return sum_by_key(places, strengths.weights)


def _step(rows: LevelRows, state: _State, seed: int, step: int, layers_apart: bool) -> _Moves:
    labels, null = state
    if layers_apart:
        ties = rows.ties._replace(indptr=np.zeros_like(rows.ties.indptr))
        rows = rows._replace(ties=ties, clique=0.0)
    due = np.empty(len(rows.node_ptr), np.int32)
    due = due[: row_kernels.list_due(rows, seed, step, due)]
    old = labels[rows.first : rows.first + rows.arcs.n_rows]
    first, stop = rows.node_ptr[due], rows.node_ptr[due + 1]
    n_arcs = stop - first + sum(m.indptr[stop] - m.indptr[first] for m in (rows.arcs, rows.ties))
    tally = make_tally(min(int(n_arcs.max(initial=0)), len(null.volumes)))
    new = old.copy()
    row_kernels.threshold(rows, labels, null, due, seed, tally, new)

    movers = np.flatnonzero(new != old)
    moved, n_columns = rows.strengths.take_rows(movers), np.int64(null.volumes.shape[1])
    owners, columns = movers[moved.row_of_entries()], null.columns[moved.indices]
    places = np.r_[old[owners] * n_columns + columns, new[owners] * n_columns + columns]
    places, changes = sum_by_key(places, np.r_[-moved.weights, moved.weights])
    numbers = (rows.first + movers).astype(np.int32)
    return _Moves(numbers, new[movers], places.astype(np.int32), changes)
