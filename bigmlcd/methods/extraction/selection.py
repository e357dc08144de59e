"""From a search's tables to communities. It needs no network, so `refine` can run it again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.kernels.arrays import Array, Csr, Longs, number_keys, offsets
from bigmlcd.methods.extraction.chance import Scores
from bigmlcd.methods.extraction.overlap import keep_distinct
from bigmlcd.methods.extraction.parameters import Selection
from bigmlcd.methods.extraction.rows import lists
from bigmlcd.methods.outcome import N_LARGEST
from bigmlcd.store.arrow import from_numpy, to_numpy

#: The tables that `select` reads.
SEARCH_TABLES = ("candidates", "candidate_nodes", "layers")

_GRID = np.arange(101) / 100


def select(
    search: Mapping[str, pa.Table], choice: Selection, everywhere: bool
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Return the summary's keys on communities, and all of the result's tables."""
    candidates, known_nodes, layer_table = (search[name] for name in SEARCH_TABLES)
    node_names, layer_names = _whole(known_nodes["node"]), _whole(layer_table["layer"])
    members = _numbered(candidates["nodes"], node_names)
    layers = _numbered(candidates["layers"], layer_names)
    judged = Scores._make(to_numpy(_whole(candidates[name]), np.float64) for name in Scores._fields)
    scores, least = judged.score, choice.min_score

    is_high = judged.beyond_chance() if least == "auto" else scores >= float(least)
    passing = np.flatnonzero(is_high & (np.diff(members.indptr) >= choice.min_size))
    limits = _GRID if choice.overlap == "stable" else np.r_[_GRID, float(choice.overlap)]
    kept = keep_distinct(
        members.take_rows(passing), layers.take_rows(passing), limits, choice.overlap_measure
    )
    curve = kept[:, : len(_GRID)].sum(axis=0)
    column = _start_of_longest_window(curve) if choice.overlap == "stable" else -1
    chosen = passing[kept[:, column]]

    n_layers = len(layer_names)
    owners, cells = _cells(members.take_rows(chosen), layers.take_rows(chosen), n_layers)
    if not everywhere:
        present = _numbered(known_nodes["layers"], layer_names)
        states = present.row_of_entries().astype(np.int64) * n_layers + present.indices
        exists = np.isin(cells, states)
        owners, cells = owners[exists], cells[exists]
    sizes = np.bincount(owners, minlength=len(chosen))
    order = np.argsort(-sizes, kind="stable")
    numbers = np.argsort(order)[owners]
    rows = np.lexsort((cells, numbers))
    covered = np.bincount(number_keys(cells)[0] % n_layers, minlength=n_layers)
    background = to_numpy(_whole(layer_table["n_states"]), np.int64) - covered

    details = candidates.take(from_numpy(chosen[order]))
    tables = {
        "communities": table(
            node=node_names.take(from_numpy(cells[rows] // n_layers)),
            layer=layer_names.take(from_numpy(cells[rows] % n_layers)),
            community=numbers[rows],
            score=scores[chosen][owners[rows]],
        ),
        "details": details.add_column(0, "community", from_numpy(np.arange(len(chosen)))),
        "layers": table(
            layer=layer_names, n_states=layer_table["n_states"], n_background=background
        ),
        "overlap": table(overlap=_GRID, n_communities=curve),
        "candidates": candidates,
        "candidate_nodes": known_nodes,
    }
    summary = {
        "n_communities": len(chosen),
        "largest_communities": sizes[order][:N_LARGEST].tolist(),
        "n_background": int(background.sum()),
        "overlap": float(limits[column]),
        "n_candidates": len(scores),
        "n_passing": len(passing),
        "best_score": float(scores[0]) if len(scores) else None,
        "best_null_score": float(judged.null_score[0]) if len(scores) else None,
    }
    return summary, tables


def table(**columns: Array | pa.Array) -> pa.Table:
    arrays = [from_numpy(c) if isinstance(c, np.ndarray) else c for c in columns.values()]
    return pa.Table.from_arrays(arrays, list(columns))


def named(sets: Csr, names: pa.Array) -> pa.Array:
    """Return a column of lists of names."""
    items = names.take(from_numpy(sets.indices))
    return pa.LargeListArray.from_arrays(from_numpy(sets.indptr), items)


def _numbered(column: pa.ChunkedArray, names: pa.Array) -> Csr:
    """Undo `named`."""
    sets = _whole(column)
    lengths = to_numpy(pc.list_value_length(sets), np.int64)
    return lists(offsets(lengths), to_numpy(pc.index_in(sets.flatten(), names), np.int32))


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)


def _cells(members: Csr, layers: Csr, n_layers: int) -> tuple[Array, Longs]:
    """Return the set and the key, node × n_layers + layer, of every cell of every set."""
    set_of_member = members.row_of_entries()
    by_member = layers.take_rows(set_of_member)
    member = by_member.row_of_entries()
    keys = members.indices[member].astype(np.int64) * n_layers + by_member.indices
    return set_of_member[member], keys


def _start_of_longest_window(curve: Longs) -> int:
    """The paper's rule: the least overlap that gives the most frequent number of communities."""
    return int(np.argmax(np.bincount(curve)[curve]))
