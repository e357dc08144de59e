"""Panels: eight vectors side by side, with their rows held by block. A basis is a list of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Floats, empty_lines
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.lanes import WIDTH, add_scaled, load, store
from bigmlcd.kernels.randomness import uniform

Panel = Parts[Array]

# Rows of a panel that stay in the second-level cache while other panels stream past.
_CHUNK = 8192
# How many rows ahead a panel is asked for, so that arithmetic and memory overlap.
_AHEAD = 32
# A sum of this many products in singles is exact enough to keep a basis orthogonal.
_RUN = 32


def count_panels(n_vectors: int) -> int:
    return -(-n_vectors // WIDTH)


def random_rows(first: int, n_rows: int, seed: int, dtype: DTypeLike) -> Array:
    """Return rows of a random panel, which is the same however it is cut into blocks."""
    rows = empty_lines(n_rows, WIDTH, dtype)
    _fill_random(seed, first * WIDTH, rows.reshape(-1))
    return rows


def combine(
    engine: Engine, panels: Sequence[Panel], weights: Floats, against: Sequence[Panel] | None = None
) -> tuple[Panel, Floats]:
    """Return the panel W = `panels` × `weights` and, if `against` is given, [against, W]ᵀ W."""
    kept, _, grams = engine.step(
        _combine, np.ascontiguousarray(weights), against is not None, *panels, *(against or ())
    )
    return kept, np.sum(grams, axis=0)


def rotate(engine: Engine, panels: Sequence[Panel], weights: Floats) -> list[Panel]:
    """Return `panels` × `weights`, with zero columns to fill the last panel."""
    weights = np.pad(weights, ((0, 0), (0, -weights.shape[1] % WIDTH)))
    cuts = range(0, weights.shape[1], WIDTH)
    return [combine(engine, panels, weights[:, cut : cut + WIDTH])[0] for cut in cuts]


def inner(engine: Engine, panels: Sequence[Panel], panel: Panel) -> Floats:
    """Return `panels`ᵀ `panel`, summed in doubles throughout."""
    total: Floats = np.sum(engine.collect(_inner, panel, *panels), axis=0)
    return total


def _combine(weights: Floats, measure: bool, *panels: Array) -> Out:
    out = empty_lines(len(panels[0]), WIDTH, panels[0].dtype)
    weights = weights.reshape(-1, WIDTH, WIDTH).astype(out.dtype)
    terms, against = panels[: len(weights)], [*panels[len(weights) :], out] * measure
    gram, zeros = np.zeros((len(against), WIDTH, WIDTH)), np.zeros(WIDTH, np.result_type(*panels))
    for start in range(0, len(out), _CHUNK):
        rows = slice(start, start + _CHUNK)
        out[rows] = 0
        for term, weight in zip(terms, weights, strict=True):
            _add_product(term[rows], weight, out[rows])
        for other, cell in zip(against, gram, strict=True):
            _add_gram(other[rows], out[rows], cell, zeros)
    return Out(out, report=gram.reshape(-1, WIDTH))


def _inner(panel: Array, *others: Array) -> Floats:
    gram, zeros = np.zeros((len(others), WIDTH, WIDTH)), np.zeros(WIDTH)
    for start in range(0, len(panel), _CHUNK):
        for other, cell in zip(others, gram, strict=True):
            _add_gram(other[start : start + _CHUNK], panel[start : start + _CHUNK], cell, zeros)
    return gram.reshape(-1, WIDTH)


@lean
def _fill_random(seed: int, first: int, values: Array) -> None:
    for i in range(len(values)):
        values[i] = uniform(seed, first + i) - 0.5


@lean
def _add_product(panel: Array, weights: Array, out: Array) -> None:
    # Four rows share each load of the weights. Past the end, the last row stands in again.
    last = np.uint64(len(panel) - 1)
    for first in range(0, len(panel), 4):
        i, j = np.uint64(first), min(np.uint64(first + 1), last)
        k, m = min(np.uint64(first + 2), last), min(np.uint64(first + 3), last)
        a, b, c, d = load(out, i), load(out, j), load(out, k), load(out, m)
        for column in range(WIDTH):
            prefetch(panel, (first + _AHEAD) * WIDTH + 4 * column)
            lanes = load(weights, column)
            a = add_scaled(a, panel[i, column], lanes)
            b = add_scaled(b, panel[j, column], lanes)
            c = add_scaled(c, panel[k, column], lanes)
            d = add_scaled(d, panel[m, column], lanes)
        store(out, i, a)
        store(out, j, b)
        store(out, k, c)
        store(out, m, d)


@lean
def _add_gram(left: Array, right: Array, gram: Floats, zeros: Array) -> None:
    """Sum short runs in the precision of `zeros`, and the runs in doubles: beside a hub's entry,
    singles would lose all the small ones."""
    for first in range(0, len(left), _RUN):
        a = b = c = d = e = f = g = h = load(zeros, 0)
        for row in range(np.uint64(first), np.uint64(min(first + _RUN, len(left)))):
            prefetch(left, (np.int64(row) + 2 * _AHEAD) * WIDTH)
            lanes = load(right, row)
            a, b = add_scaled(a, left[row, 0], lanes), add_scaled(b, left[row, 1], lanes)
            c, d = add_scaled(c, left[row, 2], lanes), add_scaled(d, left[row, 3], lanes)
            e, f = add_scaled(e, left[row, 4], lanes), add_scaled(f, left[row, 5], lanes)
            g, h = add_scaled(g, left[row, 6], lanes), add_scaled(h, left[row, 7], lanes)
        for column, total in enumerate((a, b, c, d, e, f, g, h)):
            store(gram, column, add_scaled(load(gram, column), 1.0, total))
