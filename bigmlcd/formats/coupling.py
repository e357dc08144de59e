"""Factors on ω between layers: an array, a square table, or a list of pairs of layers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.side_files import current_call
from bigmlcd.formats.tables import frames
from bigmlcd.formats.tables.columns import describe, simplify
from bigmlcd.formats.tables.delimited import read_aloud
from bigmlcd.formats.tables.guessing import is_number
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import Table, check_names, read_weights
from bigmlcd.kernels.arrays import Csr, Floats, Longs
from bigmlcd.metrics.model import coupling_matrix
from bigmlcd.progress import log
from bigmlcd.store.format.layers import (
    ORDER_GIVEN,
    as_text,
    find_layer,
    fold,
    is_in_own_order,
    list_some,
)
from bigmlcd.store.network import Network, layer_texts, manifest_of

_WHOLE = 2**25
_LAYERS_SHOWN = 24
_PAIR_HEADERS = (
    ["sourcelayer", "targetlayer"],
    ["layer1", "layer2"],
    ["source", "target"],
    ["from", "to"],
    ["fromlayer", "tolayer"],
)
_FACTOR_HEADERS = ("factor", "weight", "omega", "coupling", "value", "w")


_NAMED = ("categorical", "ordinal", "shared")


def read_coupling(coupling: object, network: Network) -> str | Csr | None:
    """Pass on the named couplings, and read any other as a matrix."""
    layers = layer_texts(network)
    if coupling is None or (isinstance(coupling, str) and coupling in _NAMED):
        if coupling == "ordinal":
            _show_order(network)
        return coupling
    if isinstance(coupling, str | os.PathLike) and not files.exists(coupling):
        raise InputError(f"--coupling is {', '.join(_NAMED)} or a file; {coupling} is none.")
    if isinstance(coupling, str | os.PathLike) or frames.is_frame(coupling):
        text = current_call(network).text
        try:
            matrix = _read_file(coupling, layers, text)
        except InputError:
            if text.decimal is None:
                raise
            # The mark may be meant for the network alone.
            matrix = _read_file(coupling, layers, replace(text, decimal=None))
    else:
        matrix = _read_array(coupling, len(layers))
    rows, columns = np.nonzero(matrix)
    return coupling_matrix(rows, columns, matrix[rows, columns], len(layers))


def _show_order(network: Network) -> None:
    """Say once in each call which layers ordinal coupling takes as neighbours."""
    call, layers = current_call(network), layer_texts(network)
    if call.has_shown_order:
        return
    call.has_shown_order, half = True, _LAYERS_SHOWN // 2
    order = " < ".join([*layers[:half], "…", *layers[-half:]] if layers[_LAYERS_SHOWN:] else layers)
    if manifest_of(network).attributes.get(ORDER_GIVEN) or is_in_own_order(layers):
        log.info("Ordinal coupling joins the layers in this order: %s.", order)
    else:
        log.warning(
            "Ordinal coupling joins the layers in their order of appearance, since their names "
            "show no other: %s. --layer-order sets it.",
            order,
        )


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


def _read_file(source: object, layers: list[str], text: TextOptions) -> Floats:
    table = open_table(source, _WHOLE, is_header=_has_text, text=text)
    if len(table.pieces) != 1:
        raise InputError(f"{table.name} must have from 1 to {_WHOLE:,} rows of factors.")
    cells = read_aloud(table.name, table.pieces[0], range(len(table.columns)))
    names = [*map(simplify, table.columns)]
    ends = next((pair for pair in _PAIR_HEADERS if {*pair} <= {*names}), None)
    if ends is None or len({*map(fold, layers)} & {*map(fold, table.columns)}) == len(layers):
        return _read_square(table, cells, layers)
    roles = {"source": names.index(ends[0]), "target": names.index(ends[1])}
    others = [i for i in range(len(names)) if i not in roles.values()]
    if named := [i for i in others if names[i] in _FACTOR_HEADERS] or others:
        roles["factor"] = named[0]
    log.info("Read %s as %s.", table.name, describe(table, roles))
    rows, columns = (_find_layers(table, cells[roles[end]], layers) for end in ("source", "target"))
    factors = read_weights(table.pieces[0], cells[named[0]], "factor") if named else 1
    matrix = np.zeros((len(layers), len(layers)))
    # A pair that is listed once holds both ways.
    matrix[columns, rows] = factors
    matrix[rows, columns] = factors
    return matrix


def _read_square(table: Table, cells: list[pa.Array], layers: list[str]) -> Floats:
    header, n_layers = table.columns if table.has_header else None, len(layers)
    if header is None and len(cells[0]) == n_layers + 1:  # The layers' names are numbers.
        header = [str(column[0].as_py()) for column in cells]
        cells = [column[1:] for column in cells]
    columns = dict(enumerate(range(len(cells))))
    rows = np.arange(len(cells))
    if header is not None:
        number = _numbering(layers)
        columns = {i: found for i, name in enumerate(header) if (found := number(name)) is not None}
        others = [i for i in range(len(header)) if i not in columns]
        if others and len(columns) < n_layers <= len(header):
            find_layer(header[others[-1]], layers, table.name)
        rows = np.array([*columns.values()])
        named = [i for i in others if any(number(x or "") is not None for x in as_text(cells[i]))]
        if named:
            rows = _find_layers(table, cells[named[0]], layers)
        if unused := [header[i] for i in others if i not in named[:1]]:
            log.warning("%s: unused, as no layer has the name: %s.", table.name, list_some(unused))
    if {len(cells[0]), len({*rows}), len(columns), len({*columns.values()})} != {n_layers}:
        raise InputError(
            f"{table.name} has {len(cells[0])} rows and {len(columns)} columns of factors, and the "
            f"network has {n_layers} layers. Give one row and one column for each layer."
        )
    matrix = np.zeros((n_layers, n_layers))
    for i, column in columns.items():
        matrix[rows, column] = read_weights(table.pieces[0], cells[i], "factor")
    log.info("Read %s as %s: a factor for each pair of layers.", table.name, table.format)
    return matrix


def _numbering(layers: list[str]) -> Callable[[str], int | None]:
    """Find a layer by its exact name, or else in any case."""
    exact = {name: i for i, name in enumerate(layers)}
    folded = {fold(name): i for name, i in exact.items()}
    folded = folded if len(folded) == len(exact) else {}
    return lambda name: exact.get(name, folded.get(fold(name)))


def _find_layers(table: Table, column: pa.Array, layers: list[str]) -> Longs:
    piece = table.pieces[0]
    names = as_text(check_names(piece, column, "layer"))
    if None in (numbers := [*map(_numbering(layers), names)]):
        row = numbers.index(None)
        find_layer(names[row], layers, piece.locate(row))
    return np.array(numbers, np.int64)


def _has_text(fields: Sequence[str]) -> bool:
    return not all(map(is_number, "\n".join(fields).rstrip().split("\n")))
