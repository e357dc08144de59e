"""Write communities to the `obs` table of an AnnData or a MuData: an object, or a file's copy."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import hdf5
from bigmlcd.formats.networks import single_cell
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.table import single
from bigmlcd.kernels.arrays import Ints
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, places_or_missing, text_scalar, to_flags
from bigmlcd.store.format.layers import as_text, list_some

SUFFIXES = (".h5ad", ".h5mu")


class _Columns(NamedTuple):
    """For each new column, the place of each cell's value among `values`; -1 where it has none."""

    codes: dict[str, Ints]
    values: pa.Array


def annotate(data: Any, parts: Iterable[pa.Table], column: str, name: str) -> None:
    """Communities become a categorical column of text, as Scanpy's do. Fractions stay numbers."""
    import pandas

    codes, values = _tabulate(parts, column, name, single_cell.object_cells(data), "the data")
    for title, own in codes.items():
        if pa.types.is_floating(values.type):
            data.obs[title] = np.append(values.to_numpy(), np.nan)[own]
        else:
            categories = pandas.Index(as_text(values), object)  # Which every anndata can write.
            data.obs[title] = pandas.Categorical.from_codes(own, categories)


def write_copy(parts: Iterable[pa.Table], original: files.Location, name: str, path: Path) -> None:
    """Copy a file to `path`, with the communities added."""
    with hdf5.opened(original, original, single_cell.KIND) as root:
        single_cell.file_modalities(root)
        cells = single_cell.file_cells(root, original, ReadOptions())
        index = hdf5.attribute(root["obs"], "_index")
    codes, values = _tabulate(parts, "community", name, cells, original)
    if bad := [title for title in codes if "/" in title or title in (index, "", ".")]:
        raise InputError(f"The obs of {original} cannot have a column {bad[0]!r}. Give --obs NAME.")
    with files.open_file(original) as file, path.open("wb") as copy:
        shutil.copyfileobj(file, copy, 2**22)
    h5py = hdf5.import_h5py(original)
    with h5py.File(path, "r+") as root:
        obs, text = root["obs"], h5py.string_dtype()
        for title, own in codes.items():
            if title in obs:
                del obs[title]
            group = _encoded(obs.create_group(title), "categorical")
            group.attrs["ordered"] = False
            _encoded(group.create_dataset("codes", data=own), "array")
            categories = np.array(as_text(values), object)
            _encoded(
                group.create_dataset("categories", data=categories, dtype=text), "string-array"
            )
        old = [x.decode() if isinstance(x, bytes) else x for x in obs.attrs.get("column-order", ())]
        obs.attrs.create("column-order", [*dict.fromkeys([*old, *codes])], dtype=text)


def _encoded(item: Any, kind: str) -> Any:
    item.attrs["encoding-type"], item.attrs["encoding-version"] = kind, "0.2.0"
    return item


def _tabulate(
    parts: Iterable[pa.Table], column: str, name: str, cells: pa.Array, where: object
) -> _Columns:
    """Make one column if each cell has one value, and otherwise `LAYER:name` for each layer."""
    single_cell.check_cells(cells, where)
    table = pa.concat_tables(part.select(["node", "layer", column]) for part in parts)
    nodes, layers = (single(table[title]).cast(TEXT) for title in ("node", "layer"))
    places = places_or_missing(pc.index_in(nodes, cells))
    if not (is_known := places >= 0).any():
        raise InputError(
            f"No node of the result is a cell of {where}. Give the data in which it was found."
        )
    if not is_known.all():
        log.warning("%d rows of the result name no cell of %s.", (~is_known).sum(), where)
    values = pc.unique(table[column]).drop_null().sort()
    codes = places_or_missing(pc.index_in(single(table[column]), values))

    def spread(rows: Any) -> Ints | None:
        by_cell = np.full(len(cells), -1, np.int32)
        by_cell[places[rows]] = codes[rows]
        return by_cell if (by_cell[places[rows]] == codes[rows]).all() else None

    if (shared := spread(is_known)) is not None:
        return _Columns({name: shared}, values)
    found = {}
    for layer in as_text(pc.unique(layers)):
        if (own := spread(is_known & to_flags(pc.equal(layers, text_scalar(layer))))) is None:
            raise InputError("This result puts cells in several communities. Export it to .csv.")
        found[f"{layer}:{name}"] = own
    log.warning(
        "Some cells differ between layers, so obs gets %s. --coupling shared gives one column.",
        list_some([*found]),
    )
    return _Columns(found, values)
