"""The result's tables. A task takes a run of sets, and asks the blocks for their nodes' names.

A *cell* is a node and a layer of a set. It gets a row if that state node exists.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Longs, join, number_keys, stack_rows
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.catalogue import Catalogue, NodeListing, Sets
from bigmlcd.methods.extraction.rows import lists
from bigmlcd.store.arrow import from_numpy


class _Run(NamedTuple):
    """The sets from number `first` on."""

    first: int
    sets: Sets
    layer_names: pa.Array
    everywhere: bool


def table(**columns: Array | pa.Array) -> pa.Table:
    arrays = [from_numpy(c) if isinstance(c, np.ndarray) else c for c in columns.values()]
    return pa.Table.from_arrays(arrays, list(columns))


def count_cells(engine: Engine, catalogue: Catalogue, sets: Sets) -> tuple[Longs, Longs]:
    """Return the state nodes of each set, and those of each layer that are in any set."""
    bounds, n_layers = catalogue.bounds, len(catalogue.layer_names)
    _, cells, sizes = engine.step(_post_cells, *_look_up(engine, catalogue, sets), bounds)
    covered = engine.collect(_count_distinct, cells, n_layers, n=len(bounds) - 1)
    return join(sizes, np.int64), np.sum(covered, axis=0)


def community_tables(
    engine: Engine, catalogue: Catalogue, communities: Sets
) -> tuple[Parts[pa.Table], Parts[pa.Table]]:
    """Return `communities`, with a row for each cell, and `details`, with one for each set."""
    runs, answers = _look_up(engine, catalogue, communities)
    return engine.map(_cell_table, runs, answers), engine.map(_set_table, runs, answers, True)


def search_tables(engine: Engine, catalogue: Catalogue) -> dict[str, Parts[pa.Table]]:
    runs, answers = _look_up(engine, catalogue, catalogue.candidates)
    return {
        "candidates": engine.map(_set_table, runs, answers, False),
        "candidate_nodes": engine.map(_node_table, catalogue.directories, catalogue.layer_names),
    }


def _look_up(engine: Engine, catalogue: Catalogue, sets: Sets) -> tuple[Each, Mail]:
    """Cut the sets into one or more runs, and mail each run the directory of its nodes."""
    n_cells = np.diff(sets.members.indptr) * np.diff(sets.layers.indptr)
    numbers = (np.cumsum(n_cells) - n_cells) // tuning.MOST_TABLE_ROWS
    cuts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(n_cells)]
    facts = catalogue.layer_names, catalogue.everywhere
    runs = Each([_Run(a, sets.take(np.arange(a, b)), *facts) for a, b in pairwise(cuts)])
    questions = engine.step(_ask, runs, catalogue.bounds).mail
    return runs, engine.step(_answer, catalogue.directories, questions).mail


def _ask(run: _Run, bounds: Longs) -> Out:
    nodes, _ = number_keys(run.sets.members.indices)
    asked = split(nodes, np.searchsorted(nodes, bounds))
    # A run without nodes must still learn the type of the names.
    return Out(send={j: some - bounds[j] for j, some in asked.items()} or {0: nodes})


def _answer(directory: NodeListing, questions: dict[int, Longs]) -> Out:
    names, present = directory
    answers = {
        run: NodeListing(names.take(from_numpy(places)), present.take_rows(places))
        for run, places in questions.items()
    }
    return Out(send=answers)


def _names(answers: dict[int, NodeListing]) -> pa.Array:
    return pa.concat_arrays([answer.names for answer in answers.values()])


def _cells(run: _Run, answers: dict[int, NodeListing]) -> tuple[Array, Longs, Longs]:
    """Return the set, the node (by its place in the answers) and the layer of each cell."""
    (members, layers, _), n_layers = run.sets, len(run.layer_names)
    set_of_member = members.row_of_entries()
    by_member = layers.take_rows(set_of_member)
    member = by_member.row_of_entries()
    keys = number_keys(members.indices)[1][member].astype(np.int64) * n_layers + by_member.indices
    if not run.everywhere:
        present = stack_rows(answer.present for answer in answers.values())
        states = present.row_of_entries().astype(np.int64) * n_layers + present.indices
        exists = np.isin(keys, states)
        member, keys = member[exists], keys[exists]
    return set_of_member[member], keys // n_layers, keys % n_layers


def _post_cells(run: _Run, answers: dict[int, NodeListing], bounds: Longs) -> Out:
    owners, places, layers = _cells(run, answers)
    nodes, n_layers = number_keys(run.sets.members.indices)[0], len(run.layer_names)
    keys, _ = number_keys(nodes[places].astype(np.int64) * n_layers + layers)
    sizes = np.bincount(owners, minlength=run.sets.members.n_rows)
    return Out(send=split(keys, np.searchsorted(keys, bounds * n_layers)), report=sizes)


def _count_distinct(inbox: dict[int, Longs], n_layers: int) -> Longs:
    keys, _ = number_keys(join(inbox.values(), np.int64))
    return np.bincount(keys % n_layers, minlength=n_layers)


def _cell_table(run: _Run, answers: dict[int, NodeListing]) -> pa.Table:
    owners, places, layers = _cells(run, answers)
    return table(
        node=_names(answers).take(from_numpy(places)),
        layer=run.layer_names.take(from_numpy(layers)),
        community=owners.astype(np.int64) + run.first,
        score=run.sets.scores.score[owners],
    )


def _set_table(run: _Run, answers: dict[int, NodeListing], is_numbered: bool) -> pa.Table:
    members, layers, scores = run.sets
    return table(
        **{"community": run.first + np.arange(members.n_rows)} if is_numbered else {},
        **scores._asdict(),
        nodes=_named(lists(members.indptr, number_keys(members.indices)[1]), _names(answers)),
        layers=_named(layers, run.layer_names),
    )


def _node_table(directory: NodeListing, layer_names: pa.Array) -> pa.Table:
    return table(node=directory.names, layers=_named(directory.present, layer_names))


def _named(sets: Csr, names: pa.Array) -> pa.Array:
    """Return a column of lists of names."""
    items = names.take(from_numpy(sets.indices))
    return pa.LargeListArray.from_arrays(from_numpy(sets.indptr), items)
