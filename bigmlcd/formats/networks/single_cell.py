"""The neighbour graphs of AnnData and MuData, as objects or files: one layer for each modality."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import hdf5
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.entries import Entries, Matrix, open_entries
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Longs
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.source import EdgeSource

KIND = "AnnData or MuData"

# In place of a modality's name: an AnnData, or a MuData itself.
_WHOLE = ""
_USUAL_GRAPH = "connectivities"
# What Python holds for the name of a cell while it is read.
_NAME_BYTES = 150

_Parts = list[Callable[[], Entries]]


def is_single_cell(source: object) -> bool:
    return hasattr(type(source), "obs_names") and hasattr(type(source), "obsp")


def open_object(data: Any, options: ReadOptions, piece_rows: int) -> EdgeSource:
    from bigmlcd.formats.networks.matrices import held_parts

    name, matrices = f"the {type(data).__name__}", []
    modalities = {**getattr(data, "mod", {}), _WHOLE: data}
    graphs = {modality: [*own.obsp] for modality, own in modalities.items()}
    for layer, (modality, key) in _choose(name, graphs, options.variable).items():
        own, where = modalities[modality], f"{name}, layer {layer}"
        parts = held_parts(own.obsp[key], where, options, piece_rows)
        matrices.append(_matrix(layer, where, object_cells(own), parts))
    return _source(name, matrices, options, piece_rows)


def open_file(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """The names of the cells are held. Each task reads some rows of a graph."""
    name, url, matrices = str(path), files.absolute(path), []
    with hdf5.opened(path, name, KIND) as root:
        modalities = file_modalities(root)
        graphs = {
            x: [*hdf5.child(own, "obsp")] if "obsp" in own else [] for x, own in modalities.items()
        }
        for layer, (modality, key) in _choose(name, graphs, options.variable).items():
            own = modalities[modality]
            cells = file_cells(own, name, options)
            parts = _file_parts(url, name, hdf5.child(own["obsp"], key), len(cells), piece_rows)
            matrices.append(_matrix(layer, f"{name}, layer {layer}", cells, parts))
    return _source(name, matrices, options, piece_rows)


def object_cells(data: Any) -> pa.Array:
    return from_strings([*map(str, data.obs_names)])


def file_modalities(root: Any) -> dict[str, Any]:
    """Return the group of each modality, and that of the whole."""
    if "obs" not in root:
        raise ValueError("it is HDF5, with no obs")
    if "mod" not in root:
        return {_WHOLE: root}
    group = hdf5.child(root, "mod")
    order = [x.decode() if isinstance(x, bytes) else x for x in group.attrs.get("mod-order", ())]
    keys = order if {*order} == {*group} else group
    return {**{key: hdf5.child(group, key) for key in keys}, _WHOLE: root}


def file_cells(data: Any, name: object, options: ReadOptions) -> pa.Array:
    obs = hdf5.child(data, "obs")
    index = hdf5.child(obs, hdf5.attribute(obs, "_index"))

    def read(dataset: Any) -> Any:
        check_memory(name, dataset.size * _NAME_BYTES, options.text)
        return dataset[()]

    if not hasattr(index, "keys"):
        names = read(index)
    elif "values" in index:  # Text that may have gaps.
        names = read(hdf5.child(index, "values"))
    else:
        names = read(hdf5.child(index, "categories"))[read(hdf5.child(index, "codes"))]
    return from_strings([x.decode() if isinstance(x, bytes) else str(x) for x in names.tolist()])


def check_cells(cells: pa.Array, where: object) -> None:
    if len(pc.unique(cells.cast(TEXT))) < len(cells):
        raise InputError(f"{where} has two cells of one name. Call obs_names_make_unique().")


def _choose(
    name: str, graphs: dict[str, list[str]], variable: str | None
) -> dict[str, tuple[str, str]]:
    """Return each layer's modality and key. `graphs` has the keys of `obsp`, by modality."""
    wanted, chosen = variable and [key.strip() for key in variable.split(",")], {}
    parts = {modality: keys for modality, keys in graphs.items() if modality != _WHOLE}
    # A MuData's own graph joins its modalities already, so it is read only in their place.
    has_parts = any(_own_graphs(keys, wanted) for keys in parts.values())
    is_joint = not parts or (not has_parts and _own_graphs(graphs[_WHOLE], wanted))
    for modality, keys in ({_WHOLE: graphs[_WHOLE]} if is_joint else parts).items():
        own = _own_graphs(keys, wanted)
        if not own and not wanted:
            raise InputError(
                f"{name} has no neighbour graph{f' for {modality!r}' * bool(modality)}. Run "
                f"scanpy.pp.neighbors, or name keys of obsp with --variable. {_has(keys)}"
            )
        for key in own:
            is_only = modality and len(own) == 1
            chosen[modality if is_only else f"{modality}:{key}".lstrip(":")] = modality, key
    if missing := [key for key in wanted or () if key not in {key for _, key in chosen.values()}]:
        keys = [*dict.fromkeys(key for keys in graphs.values() for key in keys)]
        raise InputError(f"--variable: {name} has no obsp[{missing[0]!r}]. {_has(keys)}")
    return chosen


def _own_graphs(keys: Collection[str], wanted: list[str] | str | None) -> list[str]:
    if wanted:
        return [key for key in wanted if key in keys]
    return [_USUAL_GRAPH] if _USUAL_GRAPH in keys else [x for x in keys if x.endswith(_USUAL_GRAPH)]


def _has(keys: list[str]) -> str:
    return f"Its obsp has {list_some(keys)}." if keys else "Its obsp is empty."


def _matrix(layer: str, where: str, cells: pa.Array, parts: _Parts) -> Matrix:
    check_cells(cells, where)
    return Matrix(layer, where, cells, cells, parts, is_complete=True)


def _source(name: str, matrices: list[Matrix], options: ReadOptions, piece_rows: int) -> EdgeSource:
    description = f"neighbour graphs of cells, {list_some([x.layer for x in matrices])}"
    return replace(open_entries(name, description, matrices, options, piece_rows), untyped=False)


def _file_parts(url: str, name: str, graph: Any, n_cells: int, piece_rows: int) -> _Parts:
    if not hasattr(graph, "keys"):
        step = max(1, piece_rows // max(n_cells, 1))
        rows = range(0, n_cells, step)
        return [partial(_read_dense, url, name, graph.name, slice(x, x + step)) for x in rows]
    if (indptr := hdf5.child(graph, "indptr")).shape != (n_cells + 1,):
        raise ValueError(f"{graph.name} has not one row for each cell")
    starts = indptr[()].astype(np.int64)
    if starts[0] or (np.diff(starts) < 0).any() or starts[-1] > min(len(graph["data"]), n_cells**2):
        raise ValueError(f"the rows of {graph.name} are out of order")
    by_column = "csc" in hdf5.attribute(graph, "encoding-type")
    cuts = np.unique([0, *np.searchsorted(starts, range(0, starts[-1], piece_rows)), n_cells])
    return [
        partial(_read_sparse, url, name, graph.name, first, starts[first : last + 1], by_column)
        for first, last in pairwise(cuts.tolist())
    ]


def _read_sparse(
    url: str, name: str, key: str, first: int, starts: Longs, by_column: bool
) -> Entries:
    with hdf5.opened(url, name, KIND) as root:
        others, values = (
            hdf5.child(root[key], x)[starts[0] : starts[-1]] for x in ("indices", "data")
        )
        own = np.repeat(np.arange(first, first + len(starts) - 1), np.diff(starts))
        if not len(own) == len(others) == len(values):
            raise ValueError(f"{key} is cut short")
    return Entries(others, own, values) if by_column else Entries(own, others, values)


def _read_dense(url: str, name: str, key: str, rows: slice) -> Entries:
    with hdf5.opened(url, name, KIND) as root:
        block = root[key][rows]
        own, others = np.nonzero(block)
    return Entries(own + rows.start, others, block[own, others])
