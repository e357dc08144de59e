"""Write networks and results in the formats of other tools."""

import importlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine import files
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.export import graphml, infomap_writers, listing, single_cell
from bigmlcd.formats.export.writers import TABLE_SUFFIXES, write_table
from bigmlcd.formats.networks.single_cell import is_single_cell
from bigmlcd.formats.options import ExportKeywords, ExportOptions, ReadOptions
from bigmlcd.options.declaring import Keywords, flag
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.result import SUMMARY_FILE, Result, can_overlap, load_result, table_parts
from bigmlcd.store.network import Network, layer_names, manifest_of

_NETWORK_SUFFIXES = (*TABLE_SUFFIXES, ".net", ".graphml")
_RESULT_SUFFIXES = (*TABLE_SUFFIXES, ".clu", ".tree", ".graphml", ".png", *single_cell.SUFFIXES)
_NETWORK_TABLES = {"edges": listing.edge_tables, "nodes": listing.node_tables}

_Writer = Callable[[Path], None]


class _Keywords(ExportKeywords, InputKeywords, total=False):
    pass


@takes(ExportOptions, ReadOptions, EngineOptions)
def export(
    source: Any, output: Any, *, overwrite: bool = False, **options: Unpack[_Keywords]
) -> None:
    """Write a network or a result in another tool's format.

    Parameters
    ----------
    source : Result, Network, path, data frame, graphs or matrices
        A result or its folder, or anything that `read` reads.
    output : path, URL, AnnData or MuData
        Its suffix names the format. A network goes to .csv, .tsv, .parquet, .net or .graphml; a
        result to those tables, .clu, .tree, .graphml or, if it was found in an image, .png. An
        AnnData or a MuData, or an .h5ad or .h5mu file, gets a result as a column of its `obs`.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    None

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.export(edges, "edges.parquet")
    >>> bigmlcd.export(bigmlcd.detect(edges), "communities.graphml", network=edges)
    >>> bigmlcd.read("edges.parquet").n_edges
    7
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    wanted = keywords.take(ExportOptions)
    keywords.refuse_rest("export")
    network, table, exact = wanted.network, wanted.table, wanted.exact
    if isinstance(source, str | os.PathLike) and files.exists(f"{source}/{SUMMARY_FILE}"):
        source = load_result(source)
    if isinstance(source, Result) and _is_cells(output):
        unused = [name for name in wanted.given() if name not in ("obs", "network")]
        if unused := [*unused, *reading.given(), *where.given()]:
            raise InputError(f"{flag(unused[0])} is not for single-cell output. Leave it out.")
        _export_to_cells(source, output, wanted, overwrite)
        return
    if wanted.obs is not None or not isinstance(output, str | os.PathLike):
        raise InputError(
            "Only a result goes to obs, and only of an AnnData, a MuData or their files."
        )
    suffix, is_result = Path(os.fspath(output)).suffix.lower(), isinstance(source, Result)
    if suffix not in (suffixes := _RESULT_SUFFIXES if is_result else _NETWORK_SUFFIXES):
        what = "A result" if is_result else "A network"
        raise InputError(f"{what} is exported to {', '.join(suffixes)}. Name {output} so.")
    if exact and suffix not in (".csv", ".tsv"):
        raise InputError("--exact is for .csv and .tsv. Leave it out.")
    if table is not None and suffix not in TABLE_SUFFIXES:
        raise InputError(f"--table is for {', '.join(TABLE_SUFFIXES)}. Leave it out.")
    if network is not None and not (is_result and suffix in (".clu", ".tree", ".graphml")):
        raise InputError("--network is for a result that goes to .clu, .tree or .graphml.")
    files.check_output(output, overwrite)
    if not is_result:
        write = _network_writer(_read(source, reading, where), suffix, table or "edges", exact)
    elif network is None and (given := [*reading.given(), *where.given()]):
        raise InputError(f"{flag(given[0])} is for reading a network. Leave it out.")
    elif suffix in TABLE_SUFFIXES:
        parts = table_parts(source, table or "communities")
        write = partial(write_table, parts, suffix=suffix, exact=exact)
    else:
        found_in = None if network is None else _read(network, reading, where)
        write = _result_writer(source, found_in, suffix)
    with files.staged(output) as draft:
        write(draft)


def _is_cells(output: object) -> bool:
    is_path = isinstance(output, str | os.PathLike)
    return str(output).lower().endswith(single_cell.SUFFIXES) if is_path else is_single_cell(output)


def _export_to_cells(result: Result, output: Any, wanted: ExportOptions, overwrite: bool) -> None:
    """A file is copied, and the copy takes its place when it is whole."""
    name, original = wanted.obs or "community", wanted.network
    if is_single_cell(output):
        if original is not None:
            raise InputError("network is for an output that is a file. Leave it out.")
        single_cell.annotate(output, table_parts(result), "community", name)
        return
    if original is None and files.exists(output):
        original = output
        if not overwrite:
            raise InputError(f"{output} exists. Add --overwrite to add the communities to its obs.")
    if not isinstance(original, str | os.PathLike):
        raise InputError(f"{output} is a copy of the data's file. Name that with --network FILE.")
    files.check_output(output, overwrite)
    with files.sole_writer(output), files.staged(output) as draft:
        single_cell.write_copy(table_parts(result), original, name, draft)


def _read(source: Any, reading: ReadOptions, where: EngineOptions) -> Network:
    with open_engine(where) as engine:
        return as_network(engine, source, reading)


def _network_writer(network: Network, suffix: str, table: str, exact: bool) -> _Writer:
    if suffix == ".net":
        return partial(infomap_writers.write_net, network)
    if suffix == ".graphml":
        names = listing.all_names(network), layer_names(network)
        return lambda path: graphml.write_graphml(None, network, path, *names)
    if table not in _NETWORK_TABLES:
        raise InputError(f"A network has no table {table!r}, only edges and nodes.")
    if table == "edges":
        if n_unlinked := listing.count_unlinked(network):
            log.warning(
                "%d nodes have no edge, and so no row. --table nodes lists all.", n_unlinked
            )
        if suffix != ".parquet" and manifest_of(network).attributes.get("signed"):
            log.warning("Text cannot say that weights are signed. Read it with --signed.")
        if suffix != ".parquet" and any(x.directed for x in manifest_of(network).layers):
            log.warning("Text cannot say which layers are directed. Parquet can.")
    return partial(write_table, _NETWORK_TABLES[table](network), suffix=suffix, exact=exact)


def _result_writer(result: Result, network: Network | None, suffix: str) -> _Writer:
    summary, parts = result.summary, table_parts(result)
    if suffix == ".png":
        images = importlib.import_module("bigmlcd.formats.derived.images")
        return partial(images.write_segmentation, parts, summary.get("network_attributes", {}))
    if network is None:
        nodes, layers = _names_in(result)
    else:
        nodes, layers = listing.all_names(network), layer_names(network)
        if manifest_of(network).fingerprint != summary["fingerprint"]:
            log.warning("The result was found in another network, or one read with other options.")
    if suffix == ".graphml":
        if network is None:
            log.warning("A result holds no edges, so the GraphML has none. --network adds them.")
        if can_overlap(result):
            parts = iter([graphml.one_row_each(result.to_arrow())])
        return lambda path: graphml.write_graphml(parts, network, path, nodes, layers)
    if can_overlap(result) and len(graphml.one_row_each(rows := result.to_arrow())) < len(rows):
        raise InputError(
            "This result puts state nodes in several communities, which Infomap's formats cannot "
            "say. Export it to .csv or .graphml."
        )
    has_all_nodes = len(nodes) == summary["n_nodes"] or infomap_writers.are_ids(nodes)
    if network is None and not (has_all_nodes and infomap_writers.are_ids(layers)):
        log.warning("The IDs may differ from those of an exported .net. --network aligns them.")
    as_tree, n_states = suffix == ".tree", summary["n_states"]
    return lambda path: infomap_writers.write_modules(parts, path, as_tree, nodes, layers, n_states)


def _names_in(result: Result) -> tuple[pa.Array, pa.Array]:
    """Return a result's nodes, sorted as in a network, and its layers."""
    found = [(pc.unique(part["node"]), pc.unique(part["layer"])) for part in table_parts(result)]
    nodes, layers = (pc.unique(pa.concat_arrays(parts)) for parts in zip(*found, strict=True))
    is_text = pa.types.is_string(layers.type)
    return nodes.sort(), layers if is_text else layers.sort()
