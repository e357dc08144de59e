"""MATLAB files: a cell array of matrices, an n × n × L array, or one matrix."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import hdf5
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.matrices import is_matrix, open_matrices
from bigmlcd.formats.options import ReadOptions
from bigmlcd.store.format.layers import check_layer_count, list_some
from bigmlcd.store.source import EdgeSource

_NUMBERS = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
# How far structs within structs are searched.
_DEEPEST = 4


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Nodes and layers are numbered from 1, as in MATLAB."""
    with files.open_file(path) as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    variables = _Hdf5Variables(path, options).read() if is_hdf5 else _variables(path)
    any_shape = options.bipartite or options.variable is not None
    found = {name: layers for name, value in variables if (layers := _layers_in(value, any_shape))}
    if options.variable is not None:
        if options.variable not in found:
            has = f"Those that do: {list_some([*found])}." if found else "Nor does any other."
            raise InputError(f"{path}: no variable {options.variable!r} holds matrices. {has}")
        names = [options.variable]
    else:
        names = [name for name, layers in found.items() if len(layers) > 1] or list(found)
    if not names:
        raise InputError(
            f"{path} holds no network. Save a cell array of square matrices, or an n × n × L "
            "array. For rectangular ones, give --bipartite."
        )
    if len(names) > 1:
        raise InputError(f"{path} holds {list_some(names)}. Choose one with --variable.")
    numbered = dict(enumerate(found[names[0]], 1))
    source = open_matrices(numbered, options, piece_rows, str(path), 1)
    return replace(source, description=f"MATLAB variable {names[0]}, {source.description}")


def _variables(path: files.Location) -> list[tuple[str, Any]]:
    with files.open_file(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            content = scipy.io.loadmat(file)
        except Exception as error:  # SciPy raises a dozen kinds for a damaged file.
            raise InputError(
                f"{path} cannot be read as MATLAB ({error}). Save it again."
            ) from error
    variables = [(name, value) for name, value in content.items() if not name.startswith("__")]
    for name, value in variables:
        if getattr(value, "size", 0) == 1 and value.dtype.names:  # The fields of a struct.
            variables += [(f"{name}.{field}", value.flat[0][field]) for field in value.dtype.names]
    return variables


def _layers_in(value: Any, any_shape: bool) -> list[Any]:
    if getattr(value, "dtype", None) == np.dtype(object):
        layers = list(value.ravel(order="F"))
    elif getattr(value, "ndim", 0) == 3:
        is_last = value.shape[0] == value.shape[1] or value.shape[1] != value.shape[2]
        layers = list(np.moveaxis(value, 2 if is_last else 0, 0))
    else:
        layers = [value]
    fit = (
        is_matrix(x) and min(x.shape) > 1 and (any_shape or len({*x.shape}) == 1) for x in layers
    )
    return layers if all(fit) else []


class _Hdf5Variables:
    """The variables of a 7.3 file, as SciPy gives those of older ones."""

    def __init__(self, path: files.Location, options: ReadOptions) -> None:
        self._path, self._options, self._n_bytes = path, options, 0

    def read(self) -> list[tuple[str, Any]]:
        wanted, variables = self._options.variable, []
        with hdf5.opened(self._path, self._path, "MATLAB") as root:
            items = [(key, hdf5.child(root, key)) for key in root if not key.startswith("#")]
            for name, item in items:
                if hdf5.attribute(item, "MATLAB_class") != "struct":
                    variables += [(name, self._value(root, item))] if wanted in (None, name) else []
                elif name.count(".") < _DEEPEST and hasattr(item, "keys"):
                    items += [(f"{name}.{key}", hdf5.child(item, key)) for key in item]
        return variables

    def _value(self, root: Any, item: Any) -> Any:
        if hdf5.attribute(item, "MATLAB_class") != "cell" or "MATLAB_empty" in item.attrs:
            return self._matrix(item)
        check_layer_count(item.size)
        cells = np.empty(item.size, object)
        for i, reference in enumerate(item[()].ravel()):
            cells[i] = self._matrix(hdf5.own(root[reference]))
        return cells

    def _matrix(self, item: Any) -> Any:
        if hdf5.attribute(item, "MATLAB_class") not in _NUMBERS or "MATLAB_empty" in item.attrs:
            return None
        if "MATLAB_sparse" not in item.attrs:
            return self._array(item).T  # MATLAB stores by column.
        starts = self._array(hdf5.child(item, "jc")).astype(np.int64)
        shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
        if "data" not in item:
            return sparse.csc_array(shape)
        values, rows = (self._array(hdf5.child(item, key)) for key in ("data", "ir"))
        if values.dtype.names:  # Complex numbers.
            return None
        return sparse.csc_array((values, rows.astype(np.int64), starts), shape)

    def _array(self, dataset: Any) -> Any:
        self._n_bytes += dataset.nbytes
        check_memory(self._path, self._n_bytes, self._options.text)
        return dataset[()]
