"""Adjacency matrices from NumPy or SciPy, one a layer: in memory, or in .npy and .npz files."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.entries import Entries, Matrix, open_entries
from bigmlcd.formats.networks.graphs import by_layer
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Array
from bigmlcd.progress import log
from bigmlcd.store.format.layers import check_layer_count, list_some
from bigmlcd.store.source import EdgeSource

# A rectangular array with so few rows or columns is more likely a list of edges.
_MOST_EDGE_COLUMNS = 4
# How many cells of a dense matrix are searched for entries at a time.
_CELLS_AT_ONCE = 2**22

# As the benchmarks for graph neural networks save an adjacency matrix.
_CSR_KEYS = ("adj_data", "adj_indices", "adj_indptr", "adj_shape")

_Parts = list[Callable[[], Entries]]


def open_objects(source: Any, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Read a matrix, a list or dict of them, or an array with an axis of layers."""
    if isinstance(source, np.ndarray) and source.ndim == 3:
        source = list(np.moveaxis(source, find_layer_axis(source, "The array"), 0)) or [source]
    elif isinstance(source, np.ndarray) and source.dtype == object:
        source = list(source.ravel()) or [source]
    return open_matrices(by_layer(source), options, piece_rows)


def open_matrices(
    layers: Mapping[Any, Any],
    options: ReadOptions,
    piece_rows: int,
    name: str = "the matrices",
    first_node: int = 0,
    list_parts: Callable[[Any], _Parts] | None = None,
) -> EdgeSource:
    check_layer_count(len(layers))
    matrices = []
    for layer, given in layers.items():
        _check_shape(given, where := f"{name}, layer {layer}", options)
        rows, columns = (range(first_node, first_node + size) for size in given.shape)
        parts = list_parts(layer) if list_parts else held_parts(given, where, options, piece_rows)
        matrices.append(Matrix(str(layer), where, rows, columns, parts, rows != columns))
    if len(shapes := {" × ".join(map(str, given.shape)) for given in layers.values()}) > 1:
        raise InputError(
            f"{name}: the layers are {list_some(sorted(shapes))}. Pad them to one size, so that a "
            "row is the same node in each."
        )
    source = open_entries(name, "adjacency matrices", matrices, options, piece_rows)
    return replace(source, untyped=not any(isinstance(layer, str) for layer in layers))


def is_matrix(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 2 and value.dtype.kind in "biuf"


def _check_shape(given: Any, where: str, options: ReadOptions) -> None:
    if is_matrix(given):
        is_table = min(given.shape) <= _MOST_EDGE_COLUMNS and not sparse.issparse(given)
        if options.bipartite or not is_table or given.shape[0] == given.shape[1]:
            return
    raise InputError(
        f"{where} is not a square matrix of real numbers. For a list of edges, give a data frame "
        "or a dict of columns. If its rows and columns are two kinds of node, give --bipartite."
    )


def held_parts(given: Any, where: str, options: ReadOptions, piece_rows: int) -> _Parts:
    """List the entries of a matrix that is in memory."""
    if sparse.issparse(given):
        check_memory(where, 8 * max(given.shape), options.text)
        try:
            if hasattr(given, "check_format"):
                given.check_format(full_check=True)
            matrix = sparse.csr_array(given.astype(np.float64))
        except ValueError as error:
            raise InputError(f"{where} is damaged ({error}). Save it again.") from error
        matrix.sum_duplicates()
        listed = matrix.tocoo()
        blocks = [Entries(listed.row, listed.col, listed.data)]
    else:
        blocks = [_dense_entries(given, *rows) for rows in _row_blocks(given.shape, _CELLS_AT_ONCE)]
    return [
        partial(Entries, *(column[start : start + piece_rows] for column in block))
        for block in blocks
        for start in range(0, len(block.values), piece_rows)
    ]


def _row_blocks(shape: tuple[int, ...], n_cells: int) -> list[tuple[int, int]]:
    step = max(1, n_cells // max(shape[1], 1))
    return [(start, start + step) for start in range(0, shape[0] if shape[1] else 0, step)]


def _dense_entries(matrix: Array, start: int, stop: int) -> Entries:
    block = np.asarray(np.ma.filled(matrix[start:stop], 0))
    rows, columns = np.nonzero(block)
    return Entries(rows + start, columns, block[rows, columns].astype(np.float64))


def find_layer_axis(array: Array, name: str) -> int:
    """The axis of layers is the one of another length, or the one whose slices are symmetric."""
    first, middle, last = array.shape
    if not first == middle == last:
        return 2 if first == middle else 1 if first == last else 0
    axes = [axis for axis in (0, 2) if all(map(_is_symmetric, np.moveaxis(array, axis, 0)))]
    if len(axes) == 1:
        log.info("%s has its layers along axis %d, whose slices are symmetric.", name, axes[0])
        return axes[0]
    if not axes:  # With both, either cut gives the same layers.
        log.warning(
            "%s has three axes of one length, and was cut into layers along the first axis. To "
            "choose, give a list of matrices, or an .npz file with one for each layer.",
            name,
        )
    return 0


def _is_symmetric(matrix: Array) -> bool:
    return is_matrix(matrix) and np.allclose(matrix, matrix.T, 1e-9, 0, equal_nan=True)


def open_npy(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """A local file is mapped, and each task reads some rows of it."""
    url, name = files.absolute(path), str(path)
    if files.is_url(url):
        check_memory(path, files.file_size(url), options.text)
    array = _load(url, name)
    axis = find_layer_axis(array, name) if array.ndim == 3 else None
    layers = dict(enumerate([array] if axis is None else np.moveaxis(array, axis, 0))) or {0: array}

    def list_parts(layer: int) -> _Parts:
        blocks = _row_blocks(layers[layer].shape, piece_rows)
        return [partial(_mapped_entries, url, axis, layer, *rows) for rows in blocks]

    mapped = None if files.is_url(url) else list_parts
    source = open_matrices(layers, options, piece_rows, name, list_parts=mapped)
    return replace(source, description=f"NumPy {source.description}")


def _load(url: str, name: str) -> Any:
    try:
        if not files.is_url(url):
            return np.load(url, mmap_mode="r")
        with files.open_file(url) as file:
            return np.load(file)
    except InputError:
        raise
    except Exception as error:  # NumPy passes on whatever the parsing of a header raises.
        raise _unreadable(name, error) from error


def _mapped_entries(url: str, axis: int | None, layer: int, start: int, stop: int) -> Entries:
    array = _load(url, url)
    return _dense_entries(
        array if axis is None else np.moveaxis(array, axis, 0)[layer], start, stop
    )


def _unreadable(name: object, error: Exception) -> InputError:
    return InputError(
        f"{name} cannot be read as NumPy arrays of numbers ({error}). Pickled objects are never "
        "loaded. Save it again, as numbers."
    )


def open_npz(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Read SciPy's sparse matrix, or NumPy's arrays as layers of their names."""
    with files.open_file(path) as file:
        try:
            size = sum(info.file_size for info in zipfile.ZipFile(file).filelist)
            check_memory(path, 2 * size, options.text)
            file.seek(0)
            content = np.load(file)
            if {"format", "shape", "data"} <= {*content.files}:
                file.seek(0)
                arrays = {"matrix": sparse.load_npz(file)}
            elif {*_CSR_KEYS} <= {*content.files} and options.variable is None:
                *csr, shape = (content[key] for key in _CSR_KEYS)
                arrays = {"adj": sparse.csr_array(tuple(csr), tuple(shape))}
            else:
                wanted = [name for name in content.files if options.variable in (None, name)]
                arrays = {name: content[name] for name in wanted}
        except InputError:
            raise
        except Exception as error:
            raise _unreadable(path, error) from error
    found = {name: x for name, x in arrays.items() if is_matrix(x) or np.ndim(x) == 3}
    found = {name: x for name, x in found.items() if len({*x.shape}) < x.ndim} or found
    if not found or (len(found) > 1 and any(x.ndim == 3 for x in found.values())):
        raise InputError(
            f"{path} holds {list_some(content.files)}. Choose an array of layers or a matrix with "
            "--variable."
        )
    layers: dict[Any, Any] = found
    if (first := next(iter(found.values()))).ndim == 3:
        layers = dict(enumerate(np.moveaxis(first, find_layer_axis(first, str(path)), 0))) or found
    elif len(found) == 1 or all(name.startswith("arr_") for name in found):
        layers = dict(enumerate(found.values()))
    source = open_matrices(layers, options, piece_rows, str(path))
    unused = [name for name in arrays if name not in found]
    extra = f"; unused: {list_some(unused)}" * bool(unused)
    return replace(source, description=f"NumPy {source.description}{extra}")
