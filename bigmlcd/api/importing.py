"""Build a store, or add to one."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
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
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.format.manifest import MANIFEST_FILE, is_store_folder
from bigmlcd.store.network import Network, is_store
from bigmlcd.store.options import AppendKeywords, AppendOptions
from bigmlcd.store.source import EdgeSource


class ImportKeywords(AppendKeywords, InputKeywords, total=False):
    pass


@takes(AppendOptions, ReadOptions, EngineOptions)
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
        Anything that `read` reads, but a store.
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
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    appending = keywords.take(AppendOptions)
    keywords.refuse_rest("import_network")
    return write_store(source, output, reading, where, appending, overwrite)


def write_store(
    source: Any,
    output: files.Location,
    reading: ReadOptions,
    where: EngineOptions,
    appending: AppendOptions,
    overwrite: bool,
    attributes: Mapping[str, Any] | None = None,
) -> Network:
    append = appending.append
    if append and overwrite:
        raise InputError("Give --append or --overwrite, not both.")
    if append and not is_store(output):
        raise InputError(f"There is no store at {output} to append to. Leave out --append.")
    if not append:
        # Without its manifest, a store is only what a killed import left.
        is_vacant = not files.exists(f"{files.absolute(output)}/{MANIFEST_FILE}")
        files.check_output(output, overwrite or is_vacant, is_store_folder)
    if already_imported(source, reading) is not None and reading.layers is None:
        raise InputError(f"{only_input(source)} is a store already. To copy it, copy its folder.")
    with open_engine(where) as engine:
        edges = open_edges(engine, source, replace(reading, by_file=reading.by_file or append))
        edges = replace(edges, attributes={**edges.attributes, **(attributes or {})})
        built = _build_on(
            engine, edges, files.absolute(output), build_options(reading, edges), append
        )
        return announce(built, edges)


def _build_on(
    engine: Engine, edges: EdgeSource, url: str, options: BuildOptions, append: bool
) -> Network:
    """Import on the workers, or here if they are elsewhere and cannot see the input."""
    try:
        if files.exists(edges.name):
            engine.check_visible(files.absolute(edges.name))
        return build(engine, edges, url, options, append)
    except HiddenFromWorkersError as error:
        if isinstance(edges.pieces, Parts) or error.location.startswith(f"{url}/"):
            raise
        if not is_small(engine, edges):
            log.warning("%s Meanwhile, this machine imports it alone.", error)
    with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
        return build(threads, edges, url, options, append)
