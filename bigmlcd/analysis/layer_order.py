"""The order of a result's layers, for when its network is not there to say.

A node's rows follow the layers' order, so two successive rows of a node order two layers.
"""

import graphlib
from contextlib import suppress

from bigmlcd.errors import InputError
from bigmlcd.store.format.layers import order_layers


def infer_order(names: list[str], successions: set[tuple[str, str]]) -> list[str]:
    """Order layers as an import would, unless some (earlier, later) pair says otherwise."""
    with suppress(InputError):  # Dates that can be read in two ways.
        names = order_layers(names, (), None)
    place = {name: i for i, name in enumerate(names)}
    if any(place[before] > place[after] for before, after in successions):
        sorter = graphlib.TopologicalSorter[str](dict.fromkeys(names, ()))
        for before, after in sorted(successions):
            sorter.add(after, before)
        with suppress(graphlib.CycleError):
            return list(sorter.static_order())
    return names


def names_give_order(names: list[str]) -> bool:
    """Tell whether layers are numbers or dates, or are otherwise ordered by their names."""
    try:
        return order_layers(names, (), None) == order_layers(names[::-1], (), None)
    except InputError:  # Dates that can be read in two ways.
        return True
