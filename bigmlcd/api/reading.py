"""Read, import and describe networks."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

from bigmlcd.api.options import (
    Reading,
    ReadingAndWhere,
    layer_list,
    read_options,
    refuse_options,
    split_options,
)
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.selection import keep_layers
from bigmlcd.formats.sources import open_source
from bigmlcd.formats.stored import open_layers
from bigmlcd.formats.tables.table import count_of
from bigmlcd.progress import log
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.format.manifest import is_store_folder
from bigmlcd.store.format.verify import verify as verify_store
from bigmlcd.store.network import Network, is_store, manifest_of, open_store
from bigmlcd.store.source import EdgeSource

# A network in memory takes about this much for each edge.
_EDGE_BYTES = 32


def read(source: Any, **options: Unpack[ReadingAndWhere]) -> Network:
    """Open a store, or read files, frames, graphs or matrices: one, a list or a dict by layer.

    A network that is too large for memory goes to a temporary store under `scratch`.
    """
    reading, where, unknown = split_options(options)
    refuse_options("read", unknown)
    with open_engine(**where) as engine:
        return as_network(engine, source, reading)


def import_network(
    source: Any,
    output: files.Location,
    *,
    overwrite: bool = False,
    append: bool = False,
    **options: Unpack[ReadingAndWhere],
) -> Network:
    """Build a Zarr store at `output` from what `read` reads, and return it, opened.

    With `append`, the store there gains the source's layers and nodes.
    """
    return write_store(source, output, options, overwrite, append)


def write_store(
    source: Any,
    output: files.Location,
    options: Mapping[str, Any],
    overwrite: bool,
    append: bool,
    attributes: Mapping[str, Any] | None = None,
    by_file: bool = False,
) -> Network:
    reading, where, unknown = split_options(options)
    refuse_options("import_network", unknown)
    if append and overwrite:
        raise InputError("Give --append or --overwrite, not both.")
    if append and not is_store(output):
        raise InputError(f"There is no store at {output} to append to. Leave out --append.")
    if not append:
        files.check_output(output, overwrite, is_store_folder)
    if _imported(source, reading) is not None and "layers" not in reading:
        raise InputError(f"{_only(source)} is a store already. To copy it, copy its folder.")
    with open_engine(**where) as engine:
        edges = _open_source(engine, source, reading, by_file or append)
        edges = replace(edges, attributes={**edges.attributes, **(attributes or {})})
        built = _build_on(
            engine, edges, files.absolute(output), _build_options(reading, edges), append
        )
        return _announce(built, edges)


def info(
    source: Any, *, verify: bool = False, **options: Unpack[ReadingAndWhere]
) -> dict[str, Any]:
    """Describe a network. With `verify`, read every chunk and raise `StoreError` on damage."""
    reading, where, unknown = split_options(options)
    refuse_options("info", unknown)
    with open_engine(**where) as engine:
        network = as_network(engine, source, reading)
        if verify:
            verify_store(engine, network)
    manifest = manifest_of(network)
    return sizes(network) | {
        "n_states": sum(layer.n_states for layer in manifest.layers),
        "n_interlayer_edges": manifest.n_inter_edges,
        "n_shards": sum(len(pack.shards) for pack in manifest.packs),
        "directed": any(layer.directed for layer in manifest.layers),
        "weighted": any(layer.weighted for layer in manifest.layers),
        "layers": [
            {
                "name": int(layer.name) if manifest.layer_type == "int64" else layer.name,
                "n_nodes": layer.n_states,
                "n_edges": layer.n_edges,
                "directed": layer.directed,
                "weighted": layer.weighted,
            }
            for layer in manifest.layers
        ],
        "read_as": manifest.description,
        "row_counts": manifest.row_counts,
        "fingerprint": manifest.fingerprint,
        "verified": verify,
    }


def sizes(network: Network) -> dict[str, Any]:
    return {"n_nodes": network.n_nodes, "n_layers": network.n_layers, "n_edges": network.n_edges}


def as_network(engine: Engine, source: Any, reading: Reading) -> Network:
    if (network := _imported(source, reading)) is not None and "layers" not in reading:
        return network
    edges = _open_source(engine, source, reading)
    return _announce(build_unsaved(engine, edges, _build_options(reading, edges)), edges)


def build_unsaved(engine: Engine, edges: EdgeSource, options: BuildOptions) -> Network:
    """Build a network in memory or, if it is too large, in a temporary store."""
    if not _is_small(engine, edges):
        folder = files.TemporaryFolder(engine.scratch)
        build(engine, edges, str(folder.path), options)
        return open_store(folder.path, owner=folder)
    if isinstance(edges.pieces, Parts):
        return build(engine, edges, None, options)
    # A small input is read here, so workers need not see its file.
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return build(threads, edges, None, options)


def _is_small(engine: Engine, edges: EdgeSource) -> bool:
    return edges.n_rows * _EDGE_BYTES <= engine.plan.task_bytes // (2 if engine.in_process else 8)


def _build_on(
    engine: Engine, edges: EdgeSource, url: str, options: BuildOptions, append: bool
) -> Network:
    """Import a small file here if the workers are elsewhere and cannot see it."""
    is_hidden = files.exists(edges.name) and engine.blind_workers(files.absolute(edges.name))
    if is_hidden and (isinstance(edges.pieces, Parts) or not _is_small(engine, edges)):
        engine.check_visible(files.absolute(edges.name))
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return build(threads if is_hidden else engine, edges, url, options, append)


def _only(source: Any) -> Any:
    return source[0] if isinstance(source, list | tuple) and len(source) == 1 else source


def _imported(source: Any, reading: Reading) -> Network | None:
    if not _is_network(source := _only(source)):
        return None
    if given := [k for k, value in reading.items() if value is not False and k != "layers"]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for reading a file, and {source} is imported "
            "already. Leave it out, or import the file again with it."
        )
    return source if isinstance(source, Network) else open_store(source)


def _is_network(source: object) -> bool:
    return isinstance(source, Network) or (
        isinstance(source, str | os.PathLike) and is_store(source)
    )


def _open_source(
    engine: Engine, source: Any, reading: Reading, by_file: bool = False
) -> EdgeSource:
    options = replace(read_options(reading), by_file=by_file)
    if options.layers and (network := _imported(source, reading)) is not None:
        return keep_layers(engine, open_layers(network, options.layers), options.layers)
    inputs = list(source) if isinstance(source, list | tuple) else [source]
    if not inputs:
        raise InputError("The list of inputs is empty. Give one or more paths or data frames.")
    if stores := [each for each in inputs if _is_network(each)]:
        raise InputError(f"{stores[0]} is a store, and cannot be read with others. Give it alone.")
    return open_source(engine, inputs, options)


def _build_options(reading: Reading, source: EdgeSource) -> BuildOptions:
    duplicates = reading.get("duplicates") or source.duplicates
    order = layer_list(reading.get("layer_order"), "--layer-order")
    return BuildOptions(duplicates, order, reading.get("shard_size"))


def _announce(network: Network, source: EdgeSource) -> Network:
    size = ", ".join(count_of(n, name.removeprefix("n_")) for name, n in sizes(network).items())
    counts = (f"; {count_of(n, what)}" for what, n in manifest_of(network).row_counts.items())
    log.info("Read %s as %s: %s%s.", source.name, source.description, size, "".join(counts))
    return network
