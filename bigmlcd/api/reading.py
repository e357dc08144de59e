"""Read, import and describe networks."""

import os
from collections.abc import Sequence
from contextlib import closing
from typing import Any, Unpack

from bigmlcd.api.options import Reading, ReadingAndWhere, refuse_options, split_options
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.progress import log
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.columns import parse_pairs
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.sources import open_source
from bigmlcd.store.build import BuildOptions, build
from bigmlcd.store.manifest import is_store_folder
from bigmlcd.store.network import Network, is_store, manifest_of, open_store
from bigmlcd.store.source import EdgeSource
from bigmlcd.store.verify import verify as verify_store

# A network in memory takes about this much for each edge.
_EDGE_BYTES = 32


def read(source: Any, **options: Unpack[ReadingAndWhere]) -> Network:
    """Open a store, or read an edge table: a path or URL, a list of them, or a data frame.

    A table that is too large for memory goes to a temporary store under `scratch`.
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
    **options: Unpack[ReadingAndWhere],
) -> Network:
    """Build a Zarr store at `output` from what `read` reads, and return it, opened."""
    reading, where, unknown = split_options(options)
    refuse_options("import_network", unknown)
    files.check_output(output, overwrite, is_store_folder)
    if _is_network(source):
        raise InputError(f"{source} is a store already. To copy it, copy its folder.")
    with open_engine(**where) as engine:
        edges = _open_source(engine, source, reading)
        return _announce(
            build(engine, edges, files.absolute(output), _build_options(reading)), edges
        )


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
    if isinstance(source, list | tuple) and len(source) == 1 and _is_network(source[0]):
        source = source[0]
    if _is_network(source):
        if given := [name for name, value in reading.items() if value is not False]:
            raise InputError(
                f"--{given[0].replace('_', '-')} is for reading a file, and {source} is imported "
                "already. Leave it out, or import the file again with it."
            )
        return source if isinstance(source, Network) else open_store(source)
    edges, options = _open_source(engine, source, reading), _build_options(reading)
    if edges.n_rows * _EDGE_BYTES > engine.plan.task_bytes // (2 if engine.in_process else 8):
        folder = files.TemporaryFolder(engine.scratch)
        build(engine, edges, str(folder.path), options)
        return _announce(open_store(folder.path, owner=folder), edges)
    if isinstance(edges.pieces, Parts):
        return _announce(build(engine, edges, None, options), edges)
    # A small input is read here, so workers need not see its file.
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return _announce(build(threads, edges, None, options), edges)


def _is_network(source: object) -> bool:
    return isinstance(source, Network) or (
        isinstance(source, str | os.PathLike) and is_store(source)
    )


def _open_source(engine: Engine, source: Any, reading: Reading) -> EdgeSource:
    columns = reading.get("columns") or {}
    options = ReadOptions(
        format=reading.get("format"),
        columns=parse_pairs(columns, "--columns") if isinstance(columns, str) else columns,
        nodes=reading.get("nodes"),
        directed=bool(reading.get("directed")),
        neighbours=_counts(reading.get("neighbours")),
        metric=reading.get("metric"),
        max_authors=reading.get("max_authors"),
    )
    inputs = list(source) if isinstance(source, list | tuple) else [source]
    if not inputs:
        raise InputError("The list of inputs is empty. Give one or more paths or data frames.")
    return open_source(engine, inputs, options)


def _counts(given: int | Sequence[int] | str | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    items = given if isinstance(given, list | tuple) else str(given).split(",")
    if not all(str(item).strip().isdecimal() and int(item) > 0 for item in items):
        raise InputError(f"--neighbours takes counts, as in 10 or 40,10; not {given!r}.")
    return tuple(map(int, items))


def _build_options(reading: Reading) -> BuildOptions:
    order = reading.get("layer_order")
    if isinstance(order, str):
        order = [name.strip() for name in order.split(",")]
    names = None if order is None else [str(name) for name in order]
    return BuildOptions(reading.get("duplicates") or "sum", names, reading.get("shard_size"))


def _announce(network: Network, source: EdgeSource) -> Network:
    counts = [f"{count:,} {what}" for what, count in manifest_of(network).row_counts.items()]
    log.info(
        "Read %s as %s: %s nodes, %s layers, %s edges%s.",
        source.name,
        source.description,
        *(f"{size:,}" for size in sizes(network).values()),
        "".join(f"; {count}" for count in counts),
    )
    return network
