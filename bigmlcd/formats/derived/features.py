"""Feature tables as a network: one nearest-neighbour layer for each table."""

import os
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.derived.knn_layers import Cloud, count_pairs, link_neighbours, neighbour_counts
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.guessing import is_number
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import Table, TablePiece, check_names, with_decimal_points
from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.store.arrow import TEXT, to_numpy
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.source import EdgeSource

METRICS = ("pearson", "euclidean")
DEFAULT_NEIGHBOURS = 10

# Equal rows are told apart by random coordinates of this size, beside data of size 1.
_JITTER, _JITTER_AXES = 1e-6, 3


class _Features(NamedTuple):
    name: str
    values: Floats
    nodes: pa.Array | None = None
    untyped: bool = False


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    metric = options.metric or METRICS[0]
    if metric not in METRICS:
        raise InputError(f"--metric is {' or '.join(METRICS)}, not {metric!r}.")
    if unknown := sorted(set(options.columns) - {"node"}):
        raise InputError(f"--columns: a feature table has only the role node, not {unknown[0]!r}.")
    counts = neighbour_counts(options, [DEFAULT_NEIGHBOURS] * len(inputs), "a feature table")
    tables = [_read(engine, source, options) for source in inputs]
    _check_alike(tables)
    layers, is_pearson = _name_layers(inputs), metric == "pearson"
    clouds = [
        Cloud(layer, _make_points(table, is_pearson), count, table.nodes, is_pearson)
        for layer, table, count in zip(layers, tables, counts, strict=True)
    ]
    return EdgeSource(
        name=tables[0].name,
        pieces=link_neighbours(engine, clouds),
        n_rows=count_pairs(clouds),
        description=f"features with {', '.join(map(str, dict.fromkeys(counts)))} nearest "
        f"neighbours ({metric})",
        layers=layers,
        untyped=any(table.untyped for table in tables),
    )


def _name_layers(inputs: Sequence[object]) -> list[str]:
    """Name the layers after their files if those differ, and otherwise number them."""
    stems = [PurePath(x).stem for x in inputs if isinstance(x, str | os.PathLike)]
    return stems if len(set(stems)) == len(inputs) else [str(i) for i in range(len(inputs))]


def _read(engine: Engine, source: object, options: ReadOptions) -> _Features:
    node_column = options.columns.get("node")
    if isinstance(source, np.ndarray):
        if source.ndim != 2 or source.dtype.kind not in "biuf" or node_column is not None:
            raise InputError("An array of features has a row of numbers for each node, no names.")
        if not (is_finite := np.isfinite(source).all(axis=1)).all():
            raise InputError(f"The array, row {is_finite.argmin()}: a feature is not finite.")
        return _Features("the array", source.astype(np.float64))

    def is_header(fields: Sequence[str]) -> bool:
        is_named = node_column is not None and not node_column.isdecimal()
        return is_named or not any(map(is_number, fields)) or _names_nodes(fields)

    table = open_table(source, piece_rows(engine.plan), is_header=is_header, text=options.text)
    # As text, then as numbers, then as points.
    engine.plan.check(3 * 8 * table.n_rows * len(table.columns), 1)
    node = _node_column(table, node_column)
    places = [i for i in range(len(table.columns)) if i != node]
    values, names = [np.empty((0, len(places)))], []
    for piece in table.pieces if places else ():
        read = piece.read(range(len(table.columns)))
        values.append(np.stack([_numbers(piece, read[i], table.columns[i]) for i in places], 1))
        if node is not None:
            names.append(check_names(piece, read[node], "node"))
    nodes = pa.concat_arrays(names) if names else None
    return _Features(table.name, np.concatenate(values), nodes, table.untyped)


def _names_nodes(fields: Sequence[str]) -> bool:
    return not fields[0].strip() or columns.is_header(fields[:1])


def _node_column(table: Table, chosen: str | None) -> int | None:
    if chosen is not None:
        if chosen in table.columns:
            return table.columns.index(chosen)
        if chosen.isdecimal() and 1 <= int(chosen) <= len(table.columns):
            return int(chosen) - 1
        raise InputError(f"--columns: {table.name} has no column {chosen!r}. Check its header.")
    found = columns.find_column(table, "node")
    # R and pandas write row names under an empty heading.
    return 0 if found is None and not table.columns[0].strip() else found


def _is_number(value: object) -> bool:
    try:
        return bool(np.isfinite(float(str(value))))
    except ValueError:
        return False


def _numbers(piece: TablePiece, column: pa.Array, title: str) -> Floats:
    if column.type in (pa.string(), TEXT):
        column = pc.utf8_trim_whitespace(column)
    plain = with_decimal_points(piece, column, f"feature {title!r}")
    try:
        numbers = to_numpy(plain, np.float64)
        if not column.null_count and np.isfinite(numbers).all():
            return numbers
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    row = next((i for i, cell in enumerate(plain.to_pylist()) if not _is_number(cell)), 0)
    cell = column[row].as_py()
    problem = "empty" if cell is None else repr(str(cell)[:40])
    raise InputError(
        f"{piece.locate(row)}: the feature {title!r} is {problem}. Give a finite number or, if "
        f"this column names the nodes, add --columns node={title}."
    )


def _check_alike(tables: Sequence[_Features]) -> None:
    """Refuse tables whose rows cannot be matched between layers."""
    for table in tables:
        if len(table.values) < 2 or not table.values.shape[1]:
            raise InputError(f"{table.name} needs two or more rows and a column of numbers.")
        if table.nodes is not None:
            counts = pc.value_counts(table.nodes)
            if len(counts) < len(table.nodes):
                twice = counts[int(to_numpy(counts.field("counts"), np.int64).argmax())]
                raise InputError(
                    f"{table.name} has several rows for the node {twice['values'].as_py()!r}. "
                    "Keep one."
                )
        elif any(t.nodes is not None or len(t.values) != len(table.values) for t in tables):
            raise InputError(
                f"{table.name} does not name its nodes, so its rows cannot be matched with those "
                "of the other tables. Give every table a column named node."
            )


def _make_points(table: _Features, is_pearson: bool) -> Floats:
    """Return points of about unit size. For Pearson, their dot products are the correlations."""
    values = table.values / (abs(table.values).max() or 1)
    if is_pearson:
        if values.shape[1] < 3:
            raise InputError(
                f"{table.name} has under three features, too few for a correlation. "
                "Use --metric euclidean."
            )
        if (is_flat := np.ptp(values, axis=1) == 0).any():
            row = int(is_flat.argmax())
            node = row if table.nodes is None else table.nodes[row].as_py()
            raise InputError(
                f"{table.name}: all features of the node {node!r} are equal, so it has no "
                "correlation with any other. Remove its row, or use --metric euclidean."
            )
        values -= values.mean(axis=1, keepdims=True)
        values /= np.linalg.norm(values, axis=1, keepdims=True)
    else:
        # The median, so that one far outlier cannot drown the others in the jitter.
        values -= np.median(values, axis=0)
        lengths = np.linalg.norm(values, axis=1)
        values /= np.median(lengths[lengths > 0]) if lengths.any() else 1
    noise = uniforms(derive_seed("features"), np.arange(len(values) * _JITTER_AXES))
    return np.hstack([values, _JITTER * noise.reshape(-1, _JITTER_AXES)])
