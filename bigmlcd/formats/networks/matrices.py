"""Adjacency matrices, one a layer: from NumPy, SciPy or a MATLAB file."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.networks.numbered import Reader, node_readers
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Array
from bigmlcd.store.arrow import from_numpy, text_scalar
from bigmlcd.store.format.layers import check_layer_count, list_some
from bigmlcd.store.source import Batch, EdgeSource

# What rounding leaves between the two halves of a symmetric matrix, relative to the entries.
_ROUNDING = 1e-10


def open_matrices(
    layers: Mapping[Any, Any],
    options: ReadOptions,
    piece_rows: int,
    name: str = "the matrices",
    first_node: int = 0,
) -> EdgeSource:
    """A symmetric matrix is undirected, and any other is directed from row to column."""
    check_layer_count(len(layers))
    matrices = {
        str(layer): _checked(matrix, f"{name}, layer {layer}", first_node)
        for layer, matrix in layers.items()
    }
    if len(sizes := {matrix.shape[0] for matrix in matrices.values()}) > 1:
        raise InputError(
            f"{name}: the layers have {list_some(sorted(sizes))} rows. Pad them to one size, so "
            "that a row is the same node in each."
        )
    n_rows, directed = sizes.pop(), set()
    pieces: list[Reader] = node_readers(
        from_numpy(np.arange(n_rows) + first_node), piece_rows, Counter()
    )
    for layer, matrix in matrices.items():
        if options.directed or (abs(matrix - matrix.T) > _ROUNDING * matrix).nnz:
            directed.add(layer)
            edges = matrix.tocoo()
        else:
            edges = sparse.triu(matrix, format="coo")
            # An undirected loop of weight w puts 2w on the diagonal.
            edges.data = np.where(edges.row == edges.col, edges.data / 2, edges.data)
        n_rows += edges.nnz
        columns = edges.row + first_node, edges.col + first_node, edges.data
        for row in range(0, edges.nnz, piece_rows):
            pieces.append(partial(_batch, layer, *(c[row : row + piece_rows] for c in columns)))
    lopsided = [layer for layer in matrices if layer in directed and not options.directed]
    return EdgeSource(
        name=name,
        pieces=pieces,
        n_rows=n_rows,
        description="adjacency matrices"
        + f"; not symmetric, so directed: layer {list_some(lopsided)}" * bool(lopsided),
        directed=frozenset(directed),
        layers=list(matrices),
        untyped=not any(isinstance(layer, str) for layer in layers),
    )


def unstack(array: Array, prefer_last: bool) -> list[Array]:
    """Split an L × n × n or an n × n × L array into its layers."""
    first, middle, last = array.shape
    if first == middle and (prefer_last or middle != last):
        return list(np.moveaxis(array, 2, 0))
    return list(array)


def _batch(layer: str, rows: Array, columns: Array, weights: Array) -> Batch:
    layers = pa.repeat(text_scalar(layer), len(rows))
    return Batch(from_numpy(rows), from_numpy(columns), layers, weight=from_numpy(weights))


def _is_square(value: Any) -> bool:
    shape: Any = getattr(value, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1] and value.dtype.kind in "biuf"


def _checked(given: Any, where: str, first_node: int) -> Any:
    if not _is_square(given):
        raise InputError(
            f"{where} is not a square matrix of real numbers. For a list of edges, give a data "
            "frame or a dict of columns."
        )
    try:
        if hasattr(given, "check_format"):
            given.check_format(full_check=True)
        matrix = sparse.csr_array(given.astype(np.float64))
    except ValueError as error:
        raise InputError(f"{where} is damaged ({error}). Save it again.") from error
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (good := np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        at = int(good.argmin())
        row = np.searchsorted(matrix.indptr, at, side="right") - 1
        raise InputError(
            f"{where}, row {row + first_node}, column {matrix.indices[at] + first_node}: the "
            f"weight is {matrix.data[at]}. Give a finite number of 0 or more."
        )
    return matrix


def open_matlab(path: str, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Nodes and layers are numbered from 1, as in MATLAB."""
    found = {name: layers for name, value in _variables(path) if (layers := _layers_in(value))}
    if options.variable is not None:
        if options.variable not in found:
            has = f"Those that do: {list_some([*found])}." if found else "Nor does any other."
            raise InputError(f"{path}: no variable {options.variable!r} holds matrices. {has}")
        names = [options.variable]
    else:
        names = [name for name, layers in found.items() if len(layers) > 1] or list(found)
    if not names:
        raise InputError(
            f"{path} holds no network. Save a cell array of square matrices, or an n × n × L array."
        )
    if len(names) > 1:
        raise InputError(f"{path} holds {list_some(names)}. Choose one with --variable.")
    numbered = dict(enumerate(found[names[0]], 1))
    source = open_matrices(numbered, options, piece_rows, path, 1)
    return replace(source, description=f"MATLAB variable {names[0]}, {source.description}")


def _variables(path: str) -> list[tuple[str, Any]]:
    import scipy.io

    with files.open_file(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            content = scipy.io.loadmat(file)
        except NotImplementedError:
            raise InputError(f"{path} is in MATLAB's 7.3 format. Save it with '-v7'.") from None
        except Exception as error:  # SciPy raises a dozen kinds for a damaged file.
            raise InputError(
                f"{path} cannot be read as MATLAB ({error}). Save it again."
            ) from error
    variables = [(name, value) for name, value in content.items() if not name.startswith("__")]
    for name, value in variables:
        if getattr(value, "size", 0) == 1 and value.dtype.names:  # The fields of a struct.
            variables += [(f"{name}.{field}", value.flat[0][field]) for field in value.dtype.names]
    return variables


def _layers_in(value: Any) -> list[Any]:
    if getattr(value, "dtype", None) == np.dtype(object):
        layers = list(value.ravel(order="F"))
    else:
        layers = unstack(value, True) if getattr(value, "ndim", 0) == 3 else [value]
    return layers if all(_is_square(layer) and layer.shape[0] > 1 for layer in layers) else []
