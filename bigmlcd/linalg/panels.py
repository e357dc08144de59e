"""Panels: eight vectors side by side, with their rows held by block. A basis is a list of them."""

from collections.abc import Sequence

import numpy as np

from bigmlcd.engine.arrays import Floats, empty_lines
from bigmlcd.engine.core import Engine
from bigmlcd.engine.jit import lean, prefetch
from bigmlcd.engine.randomness import uniform
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.linalg.lanes import WIDTH, add_scaled, load, repeat, store

Panel = Parts[Floats]

# Rows of a panel that stay in the second-level cache while other panels stream past.
_CHUNK = 4096
# How many rows ahead a panel is asked for, so that arithmetic and memory overlap.
_AHEAD = 32


def count_panels(n_vectors: int) -> int:
    return -(-n_vectors // WIDTH)


def empty_rows(n_rows: int) -> Floats:
    return empty_lines(n_rows, WIDTH, np.float64)


def random_rows(first: int, n_rows: int, seed: int) -> Floats:
    """Return rows of a random panel, which is the same however it is cut into blocks."""
    rows = empty_rows(n_rows)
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
    """Return `panels`ᵀ `panel`."""
    total: Floats = np.sum(engine.collect(_inner, panel, *panels), axis=0)
    return total


def _combine(weights: Floats, measure: bool, *panels: Floats) -> Out:
    weights, out = weights.reshape(-1, WIDTH, WIDTH), empty_rows(len(panels[0]))
    terms, against = panels[: len(weights)], [*panels[len(weights) :], out] * measure
    gram = np.zeros((len(against), WIDTH, WIDTH))
    for start in range(0, len(out), _CHUNK):
        rows = slice(start, start + _CHUNK)
        out[rows] = 0
        for term, weight in zip(terms, weights, strict=True):
            _add_product(term[rows], weight, out[rows])
        for other, cell in zip(against, gram, strict=True):
            _add_gram(other[rows], out[rows], cell)
    return Out(out, report=gram.reshape(-1, WIDTH))


def _inner(panel: Floats, *others: Floats) -> Floats:
    gram = np.zeros((len(others), WIDTH, WIDTH))
    for start in range(0, len(panel), _CHUNK):
        for other, cell in zip(others, gram, strict=True):
            _add_gram(other[start : start + _CHUNK], panel[start : start + _CHUNK], cell)
    return gram.reshape(-1, WIDTH)


@lean
def _fill_random(seed: int, first: int, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = uniform(seed, first + i) - 0.5


@lean
def _add_product(panel: Floats, weights: Floats, out: Floats) -> None:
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
def _add_gram(left: Floats, right: Floats, gram: Floats) -> None:
    # Four rows of the result at a time are what sixteen vector registers can hold.
    for first in range(0, WIDTH, 4):
        a = b = c = d = repeat(0.0)
        for row in range(len(left)):
            prefetch(left, (row + _AHEAD) * WIDTH)
            lanes = load(right, row)
            a = add_scaled(a, left[row, first], lanes)
            b = add_scaled(b, left[row, first + 1], lanes)
            c = add_scaled(c, left[row, first + 2], lanes)
            d = add_scaled(d, left[row, first + 3], lanes)
        store(gram, first, add_scaled(load(gram, first), 1.0, a))
        store(gram, first + 1, add_scaled(load(gram, first + 1), 1.0, b))
        store(gram, first + 2, add_scaled(load(gram, first + 2), 1.0, c))
        store(gram, first + 3, add_scaled(load(gram, first + 3), 1.0, d))
