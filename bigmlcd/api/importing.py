"""Build a store, or add to one."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import (
    already_imported,
    announce,
    build_options,
    is_small,
    only_input,
    open_edges,
)
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine, HiddenFromWorkersError
from bigmlcd.engine.options import CheckpointKeywords, CheckpointOptions, EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError, StoreError
from bigmlcd.formats.bipartite import named_as_in
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.paths import expand
from bigmlcd.options.declaring import Keywords, plain_value
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.format.manifest import MANIFEST_FILE, is_store_folder, read_manifest
from bigmlcd.store.network import Network, is_store, open_store
from bigmlcd.store.options import AppendKeywords, AppendOptions
from bigmlcd.store.source import EdgeSource


class ImportKeywords(AppendKeywords, InputKeywords, CheckpointKeywords, total=False):
    pass


@takes(AppendOptions, ReadOptions, EngineOptions, CheckpointOptions)
def import_network(
    source: Any,
    output: files.Location,
    *,
    overwrite: bool = False,
    **options: Unpack[ImportKeywords],
) -> Network:
    """Build a Zarr store, so that later calls need not read the input again.

    Parameters
    ----------
    source : path, data frame, graphs or matrices
        Anything that `read` reads, but a store. With `append` and `keep_layers`, an empty list
        only drops layers.
    output : path or URL
        Where the store goes.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    Network
        The store, opened.

    Examples
    --------
    >>> monday = {"layer": [1, 1], "source": ["a", "b"], "target": ["b", "c"]}
    >>> tuesday = {"layer": [2], "source": ["a"], "target": ["d"]}
    >>> bigmlcd.import_network(monday, "net.zarr").layers
    [1]
    >>> bigmlcd.import_network(tuesday, "net.zarr", append=True).layers
    [1, 2]
    >>> late = {"layer": [2, 3], "source": ["b", "d"], "target": ["d", "e"]}
    >>> bigmlcd.import_network(late, "net.zarr", append=True, merge=True, keep_layers=2)
    <Network: 4 nodes, 2 layers, 3 edges>
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    change = StoreChange(keywords.take(AppendOptions), overwrite, keywords.take(CheckpointOptions))
    keywords.refuse_rest("import_network")
    return write_store(source, output, reading, where, change)


@dataclass(frozen=True)
class StoreChange:
    """What an import does with a store that is there, and with one that it left unfinished."""

    appending: AppendOptions
    overwrite: bool
    saving: CheckpointOptions
    #: JSON facts for the store to keep.
    attributes: Mapping[str, Any] = field(default_factory=dict)
    #: The fingerprint that the store must still have, if what is appended was chosen by it.
    follows: str | None = None


def write_store(
    source: Any,
    output: files.Location,
    reading: ReadOptions,
    where: EngineOptions,
    change: StoreChange,
) -> Network:
    url, append, overwrite = files.absolute(output), change.appending.append, change.overwrite
    only_drops = append and change.appending.keep_layers and isinstance(source, list) and not source
    # Without its manifest, a store is only what a killed import left.
    is_vacant = not files.exists(f"{url}/{MANIFEST_FILE}")
    origin = _hash_origin(source, reading, change)
    if change.saving.resume and origin and not is_vacant and _origin_of(url) == origin:
        log.info("This import has finished already, so %s stays as it is.", output)
        return open_store(url)
    if append and overwrite:
        raise InputError("Give --append or --overwrite, not both.")
    if append and not is_store(output):
        raise InputError(f"There is no store at {output} to append to. Leave out --append.")
    if not append:
        files.check_output(output, overwrite or is_vacant, is_store_folder)
    if already_imported(source, reading) is not None and reading.layers is None:
        raise InputError(f"{only_input(source)} is a store already. To copy it, copy its folder.")
    with open_engine(where) as engine:
        edges = EdgeSource("no input", [], 0)
        if not only_drops:
            edges = open_edges(engine, source, replace(reading, by_file=reading.by_file or append))
            edges = named_as_in(edges, read_manifest(url).attributes) if append else edges
        if change.saving.given() and not (origin or only_drops):
            raise InputError("Only an import from files can resume. Save the input as one.")
        edges = replace(edges, attributes={**edges.attributes, **change.attributes})
        options = replace(
            build_options(reading, edges),
            appending=change.appending,
            follows=change.follows,
            origin=origin,
            saving=change.saving,
        )
        built = _build_on(engine, edges, url, options)
        if not append:
            return announce(built, edges)
        if not only_drops:
            log.info("Read %s as %s.", edges.name, edges.description)
        return built


def _hash_origin(source: Any, reading: ReadOptions, change: StoreChange) -> str:
    """Hash all that an import depends on. Return no hash if some input is not in a file."""
    inputs = [*source] if isinstance(source, list | tuple) else [source]
    inputs += [] if reading.nodes is None else [reading.nodes]
    if not all(isinstance(each, str | os.PathLike) for each in inputs):
        return ""
    try:
        paths = [p for each in inputs for p in ([each] if files.exists(each) else expand(each))]
        stamps = [(files.absolute(path), files.stamp(path)) for path in paths]
    except (OSError, InputError):  # The reader will say what is wrong.
        return ""
    options = [
        {k: plain_value(v) for k, v in x.given().items()} for x in (reading, change.appending)
    ]
    content = json.dumps([stamps, options, change.attributes], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def _origin_of(url: str) -> str | None:
    try:
        return read_manifest(url).history.origin
    except StoreError:  # It may be about to be replaced.
        return None


def _build_on(engine: Engine, edges: EdgeSource, url: str, options: BuildOptions) -> Network:
    """Import on the workers, or here if they are elsewhere and cannot see the input."""
    try:
        if files.exists(edges.name):
            engine.check_visible(files.absolute(edges.name))
        return build(engine, edges, url, options)
    except HiddenFromWorkersError as error:
        if isinstance(edges.pieces, Parts) or error.location.startswith(f"{url}/"):
            raise
        if not is_small(engine, edges):
            log.warning("%s Meanwhile, this machine imports it alone.", error)
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return build(threads, edges, url, options)
