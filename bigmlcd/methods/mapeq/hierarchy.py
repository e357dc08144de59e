"""Modules within modules: the multilevel map equation (Rosvall and Bergstrom 2011).

A tree is a list of labels, from the top modules down. A module that is not split is its own only
child. Every module of one depth is split at once, as a search within `Homes`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Flags, Floats, Ints, Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mapeq import limits, search
from bigmlcd.methods.mapeq.level import FlowLevel, Homes
from bigmlcd.methods.multilevel.climbing import Patience, count_clusters
from bigmlcd.methods.multilevel.labels import renumber

_PATIENCE = Patience(limits.LEVEL_PASS_SAVING, 1, limits.LEVEL_MOST_PASSES)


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


def measure_tree(level: FlowLevel, tree: Sequence[Ints]) -> Tree:
    depths = [level.as_one_module()]
    changes: list[Floats] = []
    for labels in tree:
        depths.append((level.inside(depths[-1]) if changes else level).as_homes(labels))
        is_split = np.bincount(depths[-1].parents) > 1
        changes.append((depths[-1].parent_costs - depths[-2].flat_costs) * is_split)
    return Tree(depths, changes)


def grow_tree(level: FlowLevel, modules: Ints, seed: int, trials: int) -> list[Ints]:
    """Return the best tree of all trials."""
    seeds = (derive_seed(seed, "tree", trial) for trial in range(trials))
    trees = (tree for seed in seeds for tree in _trees(level, modules, seed))
    return min(trees, key=lambda tree: measure_tree(level, tree).codelength)


def _trees(level: FlowLevel, modules: Ints, seed: int) -> Iterator[list[Ints]]:
    """Yield a tree that keeps the two-level `modules`, and one with only the top ones above."""
    above, _ = _group(level, modules, seed)
    for tree in [above] + [above[:1]] * (len(above) > 1):
        yield _prune(level, _descend(level, tree, seed))


def _descend(level: FlowLevel, tree: list[Ints], seed: int) -> list[Ints]:
    tree = list(tree)
    while len(tree) < limits.MOST_DEPTH:
        with progress.stage(f"depth {len(tree) + 1}"):
            homes, seed = level.as_homes(tree[-1]), derive_seed(seed, "depth")
            inner = level.inside(homes)
            modules = search.tune(
                inner, search.start(inner, "singletons", seed), seed, _PATIENCE
            ).labels
            above, saved = _group(inner, modules, seed)
            splits = inner.costs(modules) - saved < homes.flat_costs - limits.LEAST_LEVEL_SAVING
            if not splits.any():
                break
            tree.append(_where(splits[homes.labels], above[0], homes.labels))
    return tree


def _group(level: FlowLevel, modules: Ints, seed: int) -> tuple[list[Ints], Floats]:
    """Put modules into ever larger ones while that shortens their home's index codebook.

    Returns the labels from the coarsest down to `modules`, and the bits saved in each home.
    """
    tree, saved, labels = [modules], np.zeros(len(level.exits)), modules
    while len(tree) < limits.MOST_DEPTH:
        if level.would_grow(labels, count_clusters(labels)):
            break
        level = level.contract(labels, count_clusters(labels)).as_index()
        seed, flat = derive_seed(seed, "up"), level.as_homes(level.home_labels())
        groups = search.tune(level, search.start(level, "singletons", seed), seed, _PATIENCE)
        saving = -level.costs(groups.labels)
        saving[flat.parents] += flat.flat_costs
        # One group for a whole home is no level at all.
        n_groups = np.bincount(level.as_homes(groups.labels).parents, minlength=len(saving))
        if not (helps := (saving > limits.LEAST_LEVEL_SAVING) & (n_groups > 1)).any():
            break
        saved += saving * helps
        labels = _where(helps[level.home_labels()], groups.labels, level.singletons())
        tree.insert(0, labels[tree[0]])
    return tree, saved


def _prune(level: FlowLevel, tree: list[Ints]) -> list[Ints]:
    """Undo each split that, with all below it, does not shorten the code."""
    depths, changes = measure_tree(level, tree)
    below = np.zeros(len(depths[-1].parents))
    keeps: list[Flags] = []
    for children, change in zip(depths[:0:-1], changes[::-1], strict=True):
        total = change + np.bincount(children.parents, below)
        below = np.minimum(total, 0)
        keeps.insert(0, total < -limits.LEAST_LEVEL_SAVING)
    pruned, is_open = [depths[0].labels], np.ones(1, bool)
    for homes, children, keep in zip(depths, depths[1:], keeps, strict=False):
        is_open &= keep
        if not is_open.any() and len(pruned) > 1:
            break
        pruned.append(_where(is_open[homes.labels], children.labels, pruned[-1]))
        is_open = is_open[children.parents]
    return pruned[1:]


def _where(flags: Flags, chosen: Ints, other: Ints) -> Ints:
    """Pick each row's label from one of two labellings, and keep the two kinds apart."""
    return renumber(np.where(flags, chosen + other.max() + 1, other))[0]
