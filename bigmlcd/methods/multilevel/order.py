"""The order in which a sweep visits nodes."""

import numpy as np

from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.randomness import uniform

_WINDOW = 512


def visiting_order(n_nodes: int, seed: int) -> Ints:
    """Shuffle within windows, and the windows: nearly a full shuffle, and rows stay cached."""
    order = np.empty(n_nodes, np.int32)
    windows = np.arange(-(-n_nodes // _WINDOW), dtype=np.int32)
    _fill_order(order, windows, seed)
    return order


@inline
def _shuffle(values: Ints, seed: int, position: int) -> None:
    for i in range(1, len(values)):
        j = int(uniform(seed, position + i) * (i + 1))
        values[i], values[j] = values[j], values[i]


@lean
def _fill_order(order: Ints, windows: Ints, seed: int) -> None:
    _shuffle(windows, seed, len(order))
    end = 0
    for window in windows:
        start = end
        for node in range(window * _WINDOW, min((window + 1) * _WINDOW, len(order))):
            order[end] = node
            end += 1
        _shuffle(order[start:end], seed, start)
