"""Factors on ω between layers: an array, a square table, or a list of pairs of layers."""

import os
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.engine.arrays import Csr, Floats, Longs
from bigmlcd.engine.progress import log
from bigmlcd.errors import InputError
from bigmlcd.formats import frames
from bigmlcd.formats.columns import simplify
from bigmlcd.formats.delimited import read_aloud
from bigmlcd.formats.layout import is_number
from bigmlcd.formats.table import Table, check_names, read_weights
from bigmlcd.formats.tables import open_table
from bigmlcd.metrics.model import coupling_matrix
from bigmlcd.store.layers import as_text, find_layer

_WHOLE = 2**25
_PAIR_HEADERS = (
    ["sourcelayer", "targetlayer"],
    ["layer1", "layer2"],
    ["source", "target"],
    ["from", "to"],
)


def read_coupling(coupling: object, layers: list[str]) -> str | Csr | None:
    """Pass on the named couplings, and read any other as a matrix."""
    if coupling is None or (isinstance(coupling, str) and coupling in ("categorical", "ordinal")):
        return coupling
    if isinstance(coupling, str | os.PathLike) and not files.exists(coupling):
        raise InputError(f"--coupling is categorical, ordinal or a file; {coupling} is none.")
    if isinstance(coupling, str | os.PathLike) or frames.is_frame(coupling):
        matrix = _read_file(coupling, layers)
    else:
        matrix = _read_array(coupling, len(layers))
    rows, columns = np.nonzero(matrix)
    return coupling_matrix(rows, columns, matrix[rows, columns], len(layers))


def _read_array(values: object, n_layers: int) -> Floats:
    try:
        matrix = np.array(values.toarray() if hasattr(values, "toarray") else values, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (n_layers, n_layers) or not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            f"coupling must be a {n_layers} × {n_layers} matrix of factors, 0 or more."
        )
    return matrix


def _read_file(source: object, layers: list[str]) -> Floats:
    table = open_table(source, _WHOLE, is_header=_has_text)
    if len(table.pieces) != 1:
        raise InputError(f"{table.name} must have from 1 to {_WHOLE:,} rows of factors.")
    piece, matrix = table.pieces[0], np.zeros((len(layers), len(layers)))
    cells = read_aloud(table.name, piece, range(len(table.columns)))
    log.info("Read %s as %s: %d rows of coupling.", table.name, table.format, len(cells[0]))
    if [*map(simplify, table.columns[:2])] in _PAIR_HEADERS:
        rows, columns = (_find_layers(table, column, layers) for column in cells[:2])
        factors = read_weights(piece, cells[2], "factor") if len(cells) > 2 else np.ones(len(rows))
        # A pair that is listed once holds both ways.
        matrix[columns, rows] = factors
        matrix[rows, columns] = factors
        return matrix

    header = table.columns if table.has_header else None
    if header is None and len(cells[0]) == len(layers) + 1:  # The layers' names are numbers.
        header = [str(column[0].as_py()) for column in cells]
        cells = [column[1:] for column in cells]
    has_row_names = header is not None and len(cells) == len(cells[0]) + 1
    columns = np.arange(len(cells))
    if header is not None:
        columns = np.array([find_layer(n, layers, table.name) for n in header[has_row_names:]])
    rows = _find_layers(table, cells.pop(0), layers) if has_row_names else columns
    if len(cells[0]) != len(layers) or not len({*rows}) == len({*columns}) == len(cells) == len(
        layers
    ):
        raise InputError(
            f"{table.name} has {len(cells[0])} rows and {len(cells)} columns of factors, and the "
            f"network has {len(layers)} layers. Give one row and one column for each layer."
        )
    for column, values in zip(columns, cells, strict=True):
        matrix[rows, column] = read_weights(piece, values, "factor")
    return matrix


def _find_layers(table: Table, column: pa.Array, layers: list[str]) -> Longs:
    piece, number = table.pieces[0], {name: i for i, name in enumerate(layers)}
    names = as_text(check_names(piece, column, "layer"))
    for row, name in enumerate(names):
        if name not in number:
            find_layer(name, layers, piece.locate(row))
    return np.array([number[name] for name in names], np.int64)


def _has_text(fields: Sequence[str]) -> bool:
    return not all(map(is_number, "\n".join(fields).rstrip().split("\n")))
