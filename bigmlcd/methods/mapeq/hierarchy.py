"""Modules within modules: the multilevel map equation (Rosvall and Bergstrom 2011).

A tree is a list of labels, from the top modules down. A module that is not split is its own only
child. Every module of one depth is split at once, as a search within `Homes`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Array, Flags, Floats, Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq import search
from bigmlcd.methods.mapeq.level import FlowLevel, Homes
from bigmlcd.methods.multilevel.climbing import Effort
from bigmlcd.methods.multilevel.spread import Labels

_MAX_DEPTH = 20
_SMALLEST_SAVING = 1e-10
_EFFORT = Effort(1e-4, 1, 4)


class Tree(NamedTuple):
    """`depths[0]` is the whole network. `changes[d]` has what splitting each module there costs."""

    depths: list[Homes]
    changes: list[Floats]

    @property
    def codelength(self) -> float:
        return float(self.depths[0].flat_costs.sum() + sum(c.sum() for c in self.changes))

    def paths(self, top_numbers: Longs) -> list[str]:
        """Return the path of each module at the last depth: ranks from 1, largest first."""
        paths = [str(number + 1) for number in top_numbers.tolist()]
        for homes in self.depths[2:]:
            n_children, seen = np.bincount(homes.parents).tolist(), [0] * len(paths)
            above, paths = paths, []
            for parent in homes.parents.tolist():
                seen[parent] += 1
                paths.append(above[parent] + f":{seen[parent]}" * (n_children[parent] > 1))
        return paths


def measure_tree(level: FlowLevel, tree: Sequence[Labels], whole: Homes | None = None) -> Tree:
    """`whole` is the network as one module, if that is measured already."""
    depths, changes = [whole or level.as_homes(level.homes)], []
    for labels in tree:
        depths.append(level.within(depths[-1]).as_homes(labels))
        is_split = np.bincount(depths[-1].parents) > 1
        changes.append((depths[-1].parent_costs - depths[-2].flat_costs) * is_split)
    return Tree(depths, changes)


def grow_tree(level: FlowLevel, modules: Labels, seed: int, trials: int) -> Labels:
    """Return the best tree, in columns."""
    seeds = (derive_seed(seed, "tree", trial) for trial in range(trials))
    trees = (tree for seed in seeds for tree in _trees(level, modules, seed))
    best = min(trees, key=lambda tree: measure_tree(level, tree).codelength)
    return level.derive(_columns, *best)


def _trees(level: FlowLevel, modules: Labels, seed: int) -> Iterator[list[Labels]]:
    """Yield a tree that keeps the two-level `modules`, and one with only the top ones above."""
    above, _ = _group(level, modules, seed)
    for tree in [above] + [above[:1]] * (len(above) > 1):
        yield _prune(level, _descend(level, tree, seed))


def _descend(level: FlowLevel, tree: list[Labels], seed: int) -> list[Labels]:
    tree = list(tree)
    while len(tree) < _MAX_DEPTH:
        with progress.stage(f"depth {len(tree) + 1}"):
            homes, seed = level.as_homes(tree[-1]), derive_seed(seed, "depth")
            inner = level.within(homes)
            first = search.start(inner, "singletons", None, seed)
            modules = search.tune(inner, first, seed, _EFFORT).labels
            above, saved = _group(inner, modules, seed)
            splits = inner.costs(modules) - saved < homes.flat_costs - _SMALLEST_SAVING
            if not splits.any():
                break
            tree.append(level.derive(partial(_where, splits), homes.labels, above[0], homes.labels))
    return tree


def _group(level: FlowLevel, modules: Labels, seed: int) -> tuple[list[Labels], Floats]:
    """Put modules into ever larger ones while that shortens their home's index codebook.

    Returns the labels from the coarsest down to `modules`, and the bits saved in each home.
    """
    tree, saved, labels = [modules], np.zeros(len(level.exits)), modules
    projections: list[Callable[[Labels], Labels]] = []
    while len(tree) < _MAX_DEPTH:
        level, alone, project = level.contract(labels, labels)
        if level.links is not None:  # Too many modules to contract.
            break
        level = level.as_index()
        projections.append(project)
        seed, flat = derive_seed(seed, "up"), level.as_homes(level.homes)
        groups = search.tune(level, search.start(level, "singletons", None, seed), seed, _EFFORT)
        saving = -level.costs(groups.labels)
        saving[flat.parents] += flat.flat_costs
        # One group for a whole home is no level at all.
        n_groups = np.bincount(level.as_homes(groups.labels).parents, minlength=len(saving))
        if not (helps := (saving > _SMALLEST_SAVING) & (n_groups > 1)).any():
            break
        saved += saving * helps
        labels = fine = level.derive(partial(_where, helps), level.homes, groups.labels, alone)
        for project in reversed(projections):
            fine = project(fine)
        tree.insert(0, fine)
    return tree, saved


def _prune(level: FlowLevel, tree: list[Labels]) -> list[Labels]:
    """Undo each split that, with all below it, does not shorten the code."""
    depths, changes = measure_tree(level, tree)
    below = np.zeros(len(depths[-1].parents))
    keeps: list[Flags] = []
    for children, change in zip(depths[:0:-1], changes[::-1], strict=True):
        total = change + np.bincount(children.parents, below)
        below = np.minimum(total, 0)
        keeps.insert(0, total < -_SMALLEST_SAVING)
    pruned, is_open = [depths[0].labels], np.ones(1, bool)
    for homes, children, keep in zip(depths, depths[1:], keeps, strict=False):
        is_open &= keep
        if not is_open.any() and len(pruned) > 1:
            break
        pruned.append(
            level.derive(partial(_where, is_open), homes.labels, children.labels, pruned[-1])
        )
        is_open = is_open[children.parents]
    return pruned[1:]


def _where(flags: Flags, ids: Longs, homes: Longs, chosen: Longs, other: Longs) -> Array:
    """Pick labels by home, and keep the two kinds apart."""
    return np.where(flags[homes], 2 * chosen, 2 * other + 1)


def _columns(ids: Longs, *columns: Longs) -> Array:
    return np.column_stack(columns)
