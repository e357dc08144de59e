"""A user's dependency, between layers or between state nodes, and the aspects that order it."""

import math
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.tables import frames
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import TablePiece, read_weights
from bigmlcd.kernels.arrays import Floats, Longs, sum_by_key
from bigmlcd.store.format.layers import MAX_LAYERS, list_some
from bigmlcd.synthetic.dependencies import Structure, make_dependency
from bigmlcd.synthetic.options import Parameters

_LAYER_COLUMNS = ["source_layer", "target_layer", "probability"]
_NODE_COLUMNS = ["source_node", "target_node"]
_ENTRY_BYTES = 200
_PIECE_ROWS = 2**20
_ASPECT = re.compile(r"\s*(ordered|unordered)(?::([1-9]\d{0,8}))?\s*")


class _Entries(NamedTuple):
    """Targets copy from sources. `nodes` has the same two rows as `layers`, or none."""

    layers: Longs
    nodes: Longs
    probabilities: Floats
    n_layers: int
    locate: Callable[[int], str]


def custom_structure(engine: Engine, p: Parameters) -> Structure:
    if p.dependency is None:
        raise InputError("The custom model needs --dependency: a matrix, or a table of entries.")
    is_table = isinstance(p.dependency, str | os.PathLike) or frames.is_frame(p.dependency)
    entries = _read_table(engine, p) if is_table else _read_matrix(p.dependency)
    n_layers = p.n_layers or entries.n_layers
    if n_layers < entries.n_layers or (not is_table and n_layers != entries.n_layers):
        raise InputError(f"--dependency has {entries.n_layers} layers; --n-layers is {n_layers}.")
    clocks = _clocks(p.aspects, n_layers)
    _check_directions(entries, clocks)
    by_state = len(entries.nodes) > 0 and entries.probabilities.any()
    sources, targets = entries.layers + (entries.nodes * n_layers if by_state else 0)
    rows, sums = sum_by_key(targets, entries.probabilities)
    if len(rows) and sums.max() > 1 + 1e-9:
        node, layer = divmod(int(rows[sums.argmax()]), n_layers)
        raise InputError(
            f"--dependency: the copy probabilities of {f'node {node} in ' * bool(by_state)}layer "
            f"{layer} sum to {sums.max():g}. They must sum to 1 or less."
        )
    dependency = make_dependency(
        targets,
        sources,
        np.ones_like(sources),
        entries.probabilities,
        None if by_state else n_layers,
    )
    times = np.unique(clocks, axis=1, return_inverse=True)[1].ravel()
    if (p.birth_rate or p.death_rate) and not times.any():
        raise InputError("--birth-rate and --death-rate need an ordered aspect. Set --aspects.")
    if p.updates != Parameters.updates and times.max() == n_layers - 1:
        raise InputError("--updates has no effect when all --aspects are ordered.")
    return Structure(dependency, times, np.zeros_like(times))


def _clocks(aspects: str, n_layers: int) -> Longs:
    """Return a row of zeros, then each layer's place in each ordered aspect."""
    found = [_ASPECT.fullmatch(aspect) for aspect in str(aspects).split(",")]
    sizes = [int(match[2] or n_layers) for match in found if match]
    if len(sizes) < len(found) or math.prod(sizes) != n_layers:
        raise InputError(
            "--aspects is ordered, unordered, or a list such as ordered:10,unordered:3 whose sizes "
            f"multiply to the {n_layers} layers; not {aspects!r}."
        )
    places = np.unravel_index(np.arange(n_layers), sizes)
    ordered = [place for place, m in zip(places, found, strict=True) if m and m[1] == "ordered"]
    return np.array([np.zeros(n_layers, np.int64), *ordered])


def _check_directions(entries: _Entries, clocks: Longs) -> None:
    sources, targets = entries.layers
    problems = {
        "itself. Dependencies join different layers": sources == targets,
        "the later layer {}, against time. Reverse it, or make that one of --aspects unordered": (
            clocks[:, sources] > clocks[:, targets]
        ).any(axis=0),
    }
    for problem, wrong in problems.items():
        if len(rows := np.flatnonzero(wrong & (entries.probabilities > 0))):
            row = int(rows[0])
            raise InputError(
                f"--dependency, {entries.locate(row)}: layer {targets[row]} copies from "
                f"{problem.format(sources[row])}."
            )


def _read_matrix(values: Any) -> _Entries:
    from scipy.sparse import coo_array

    try:
        matrix = coo_array(values if hasattr(values, "toarray") else np.array(values, float))
    except (TypeError, ValueError):
        matrix = coo_array((0, 0))
    size, data = matrix.shape[0], matrix.data.astype(np.float64)
    if matrix.shape != (size, size) or not size or not (np.isfinite(data) & (data >= 0)).all():
        raise InputError("--dependency must be a square matrix of probabilities, or a table.")
    layers = np.array(matrix.coords, np.int64)
    return _Entries(layers, layers[:0], data, size, lambda i: f"entry {layers[:, i].tolist()}")


def _read_table(engine: Engine, p: Parameters) -> _Entries:
    table = open_table(p.dependency, _PIECE_ROWS, is_header=lambda _: True)
    engine.reserve(table.n_rows * _ENTRY_BYTES)
    names = [name.strip().lower() for name in table.columns]
    wanted = _LAYER_COLUMNS + (_NODE_COLUMNS if {*_NODE_COLUMNS} & {*names} else [])
    if not {*wanted} <= {*names} or not table.pieces:
        raise InputError(
            f"{table.name} has the columns {list_some(table.columns)}. --dependency needs rows of "
            f"{', '.join(_LAYER_COLUMNS)}, and may add both {' and '.join(_NODE_COLUMNS)}."
        )
    places = {name: names.index(name) for name in wanted}
    parts = [_read_piece(piece, places, p.n_nodes) for piece in table.pieces]
    starts = np.cumsum([0, *(part.shape[1] for part in parts)])

    def locate(row: int) -> str:
        piece = int(np.searchsorted(starts, row, side="right")) - 1
        return table.pieces[piece].locate(row - int(starts[piece]))

    cells = np.concatenate(parts, axis=1)
    layers, nodes = cells[:2].astype(np.int64), cells[3:].astype(np.int64)
    return _Entries(layers, nodes, cells[2], int(layers.max(initial=0)) + 1, locate)


def _read_piece(piece: TablePiece, places: dict[str, int], n_nodes: int) -> Floats:
    columns = []
    for name, column in zip(places, piece.read([*places.values()]), strict=True):
        values = read_weights(piece, column, name)
        limit = n_nodes if name in _NODE_COLUMNS else MAX_LAYERS
        if name != "probability" and (wrong := (values % 1 > 0) | (values >= limit)).any():
            raise InputError(
                f"{piece.locate(int(wrong.argmax()))}: the {name} must be a whole number from 0 "
                f"to {limit - 1:,}{' (see --n-nodes)' * (name in _NODE_COLUMNS)}."
            )
        columns.append(values)
    return np.array(columns)
