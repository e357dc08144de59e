"""Turn a caller's input into a network: open it if it is one, and else read it."""

import os
from contextlib import closing
from dataclasses import replace
from typing import Any

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.selection import keep_layers
from bigmlcd.formats.side_files import begin_call, names_files
from bigmlcd.formats.sources import open_source
from bigmlcd.formats.stored import open_layers, open_sides
from bigmlcd.formats.tables.table import count_of
from bigmlcd.options.declaring import flag
from bigmlcd.progress import log
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.network import Network, is_store, manifest_of, open_store, sizes
from bigmlcd.store.source import EdgeSource

# A network in memory takes about this much for each edge.
_EDGE_BYTES = 32


def as_network(
    engine: Engine,
    source: Any,
    reading: ReadOptions,
    parameters: object = None,
    partition: object = None,
) -> Network:
    """Open or read a network for a call that has these method `parameters` and `partition`.

    A file among them may be what the encoding is for, and a bipartite null model needs two sides.
    """
    has_files = isinstance(partition, str | os.PathLike) or names_files(parameters)
    needs_sides = getattr(parameters, "null_model", None) == "bipartite"
    reading = replace(reading, has_side_files=has_files)
    network = already_imported(source, reading)
    if network is None and needs_sides and not reading.undirected:
        reading = replace(reading, bipartite=True)
    if network is None or reading.layers is not None:
        edges = open_edges(engine, source, reading)
        network = announce(build_unsaved(engine, edges, build_options(reading, edges)), edges)
    if (needs_sides or reading.bipartite) and (sides := open_sides(network)) is not None:
        network = announce(build_unsaved(engine, sides, BuildOptions()), sides)
    return begin_call(network, reading)


def build_unsaved(engine: Engine, edges: EdgeSource, options: BuildOptions) -> Network:
    """Build a network in memory or, if it is too large, in a temporary store."""
    if not is_small(engine, edges):
        folder = files.TemporaryFolder(engine.scratch)
        build(engine, edges, str(folder.path), options)
        return open_store(folder.path, owner=folder)
    if isinstance(edges.pieces, Parts):
        return build(engine, edges, None, options)
    # A small input is read here, so workers need not see its file.
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return build(threads, edges, None, options)


def is_small(engine: Engine, edges: EdgeSource) -> bool:
    return edges.n_rows * _EDGE_BYTES <= engine.plan.task_bytes // (2 if engine.in_process else 8)


def only_input(source: Any) -> Any:
    return source[0] if isinstance(source, list | tuple) and len(source) == 1 else source


def already_imported(source: Any, reading: ReadOptions) -> Network | None:
    if not _is_network(source := only_input(source)):
        return None
    network = source if isinstance(source, Network) else open_store(source)
    allowed = {"layers", *(("encoding", "decimal") if reading.has_side_files else ())}
    allowed |= {"signed", "bipartite"} & manifest_of(network).attributes.keys()
    if given := [k for k in reading.given() if k not in allowed]:
        raise InputError(
            f"{flag(given[0])} is for reading a file, and {source} is imported "
            "already. Leave it out, or import the file again with it."
        )
    return network


def _is_network(source: object) -> bool:
    return isinstance(source, Network) or (
        isinstance(source, str | os.PathLike) and is_store(source)
    )


def open_edges(engine: Engine, source: Any, reading: ReadOptions) -> EdgeSource:
    if reading.layers and (network := already_imported(source, reading)) is not None:
        return keep_layers(engine, open_layers(network, reading.layers), reading.layers)
    inputs = list(source) if isinstance(source, list | tuple) else [source]
    if not inputs:
        raise InputError("The list of inputs is empty. Give one or more paths or data frames.")
    if stores := [each for each in inputs if _is_network(each)]:
        raise InputError(f"{stores[0]} is a store, and cannot be read with others. Give it alone.")
    return open_source(engine, inputs, reading)


def build_options(reading: ReadOptions, source: EdgeSource) -> BuildOptions:
    duplicates = reading.duplicates or source.duplicates
    return BuildOptions(duplicates, reading.layer_order, reading.shard_size)


def announce(network: Network, source: EdgeSource) -> Network:
    size = ", ".join(count_of(n, name.removeprefix("n_")) for name, n in sizes(network).items())
    counts = (f"; {count_of(n, what)}" for what, n in manifest_of(network).row_counts.items())
    log.info("Read %s as %s: %s%s.", source.name, source.description, size, "".join(counts))
    return network
