"""A temporal network that never ends, whose communities are born, merge, split and die."""

from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

#: In this order, the numbers of nodes and of communities stay about level.
EVENTS = ("born", "merged", "died", "split")

_DEGREE, _MIXING = 12, 0.2
#: The shares of the nodes that, each day, give way to a new node or change community.
_REPLACED, _MOVED = 0.005, 0.005


class Day(NamedTuple):
    edges: pd.DataFrame
    #: Each node's planted community, by name.
    truth: pd.Series
    #: What happened today, as a row of the table `events` would say it: event, community, other.
    event: tuple[str, int, int | None] | None


def days(n_nodes, n_communities, seed=0):
    """Yield a layer a day. Sizes and degrees are uneven, and names say nothing of either."""
    random = np.random.default_rng(seed)

    def newcomers(n, community):
        names, pull = random.integers(0, 2**40, n), random.pareto(2.5, n).clip(max=30) + 1
        return pd.DataFrame({"community": community, "pull": pull}, names)

    shares = random.pareto(2, n_communities).clip(max=4) + 1
    nodes = newcomers(n_nodes, random.choice(n_communities, n_nodes, p=shares / shares.sum()))
    for day in count():
        event, unused = None, n_communities + day
        if day:
            kind, sizes = EVENTS[day % len(EVENTS)], nodes.community.value_counts()
            # A large one splits and smaller ones merge, or sizes would drift apart.
            pool = (
                sizes.index[: len(sizes) // 4]
                if kind == "split"
                else sizes.index[len(sizes) // 4 :]
            )
            one, other = random.choice(pool, 2, replace=False).tolist()
            if kind == "born":
                size = max(n_nodes - len(nodes), 0) // 2 + n_nodes // n_communities // 2
                nodes, event = pd.concat([nodes, newcomers(size, unused)]), (kind, unused, None)
            elif kind == "merged":
                nodes.loc[nodes.community == one, "community"], event = other, (kind, one, other)
            elif kind == "died":
                nodes, event = nodes[nodes.community != one], (kind, one, None)
            else:
                leaves = (nodes.community == one) & (random.random(len(nodes)) < 0.4)
                nodes.loc[leaves, "community"], event = unused, (kind, unused, one)
            moves = random.random(len(nodes)) < _MOVED
            nodes.loc[moves, "community"] = random.choice(nodes.community, moves.sum())
            goes = random.random(len(nodes)) < _REPLACED
            nodes = pd.concat([nodes[~goes], newcomers(goes.sum(), nodes.community[goes].values)])
        yield Day(_draw_edges(random, nodes).assign(layer=day), nodes.community.copy(), event)


def _draw_edges(random, nodes):
    nodes, size = nodes.sort_values("community", kind="stable"), len(nodes) * _DEGREE // 2
    groups, ends = nodes.community.to_numpy(), np.r_[0, nodes.pull.cumsum()]

    def pick(low, high):
        return np.searchsorted(ends, random.uniform(low, high, size), "right") - 1

    sources = pick(0, ends[-1])
    own = (ends[np.searchsorted(groups, groups[sources], side)] for side in ("left", "right"))
    targets = np.where(random.random(size) < _MIXING, pick(0, ends[-1]), pick(*own))
    edges = pd.DataFrame({"source": nodes.index[sources], "target": nodes.index[targets]})
    return edges[sources != targets]
