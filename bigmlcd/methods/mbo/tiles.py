"""The tasks of the MBO scheme. Each takes a block's eigenvectors past all starts in one pass."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import Array, Floats, Longs
from bigmlcd.kernels.lanes import WIDTH
from bigmlcd.methods.mbo import kernels
from bigmlcd.methods.mbo.kernels import Thresholding

#: What a start costs for each state node: its `State`, before and after a step.
START_BYTES = 6

# Every start sees this much of the eigenvectors while it is in the cache.
_CHUNK_BYTES = 2**21


class Tiles(NamedTuple):
    """`values[t, j]` is rows 8t to 8t + 7 of eigenvector j, and `norms[t]` bounds their length."""

    values: Array
    norms: Floats
    n_rows: int


class State(NamedTuple):
    """A row for each start: its labels, and the drift at which each tile is next due."""

    labels: Array
    due: Floats


def make_tiles(vectors: Array) -> Tiles:
    n_rows, n_pairs = vectors.shape
    rows = np.pad(vectors, ((0, -n_rows % WIDTH), (0, 0))).reshape(-1, WIDTH, n_pairs)
    norms = np.sqrt(np.einsum("tij,tij->ti", rows, rows, dtype=np.float64).max(axis=1))
    return Tiles(np.ascontiguousarray(rows.transpose(0, 2, 1)), norms.clip(min=1e-150), n_rows)


def draw(block: Block, tiles: Tiles, starts: Sequence[tuple[tuple[int, int], int]]) -> Out:
    """Draw labels for each ((communities, eigenpairs), seed), and report their sums."""
    state, sums = _new_state(tiles, len(starts)), []
    for labels, ((n_communities, n_pairs), seed) in zip(state.labels, starts, strict=True):
        kernels.draw_labels(block.keys, seed, n_communities, labels)
        sums.append(np.zeros((n_communities, n_pairs + 1)))
    for chunk, rows in _chunks(tiles):
        for labels, total in zip(state.labels, sums, strict=True):
            kernels.project(tiles.values[chunk], labels[rows], total)
    return Out(state, report=sums)


def advance(tiles: Tiles, state: State, moving: Longs, rules: Sequence[Thresholding]) -> Out:
    """Apply a rule to each start that is `moving`. Report the change of its sums, and its moves."""
    state = State(state.labels[moving], state.due[moving])
    return Out(state, report=_threshold(tiles, state, rules))


def apply_rules(tiles: Tiles, rules: Sequence[Thresholding]) -> Array:
    """Return the labels of each rule."""
    state = _new_state(tiles, len(rules))
    _threshold(tiles, state, rules)
    return state.labels


def _new_state(tiles: Tiles, n_starts: int) -> State:
    labels = np.zeros((n_starts, tiles.n_rows), np.uint16)
    return State(labels, np.zeros((n_starts, len(tiles.values))))


def _chunks(tiles: Tiles) -> Iterator[tuple[slice, slice]]:
    size = max(1, _CHUNK_BYTES // (tiles.values.shape[1] * WIDTH * 8))
    for first in range(0, len(tiles.values), size):
        yield slice(first, first + size), slice(first * WIDTH, (first + size) * WIDTH)


def _threshold(
    tiles: Tiles, state: State, rules: Sequence[Thresholding]
) -> tuple[list[Floats], Longs]:
    # Every community that has rows is a rival, so no label is above the last one.
    shifts = [np.zeros((rule.communities[-1] + 1, rule.weights.shape[1] + 1)) for rule in rules]
    moves, room = np.zeros(len(rules), np.int64), np.empty((2, WIDTH))
    for chunk, rows in _chunks(tiles):
        values, norms = tiles.values[chunk], tiles.norms[chunk]
        for i, rule in enumerate(rules):
            labels, due = state.labels[i, rows], state.due[i, chunk]
            moves[i] += kernels.threshold(values, norms, rule, labels, due, shifts[i], room)
    return shifts, moves
