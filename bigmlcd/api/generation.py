"""Generate benchmark networks with planted communities."""

import dataclasses
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Unpack

import numpy as np

from bigmlcd import progress
from bigmlcd.api.opening import build_unsaved
from bigmlcd.engine import files
from bigmlcd.engine.options import EngineKeywords, EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.export.writers import write_parquet
from bigmlcd.methods.outcome import N_LARGEST
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.result import FORMAT_VERSION, Result, as_partition, gather_tables
from bigmlcd.store.build.importing import BuildOptions, build
from bigmlcd.store.network import Network, manifest_of, open_store, sizes
from bigmlcd.synthetic import NETWORK_FOLDER, TRUTH_FILE, driver
from bigmlcd.synthetic.options import GeneratorKeywords, Parameters, ShardOptions
from bigmlcd.synthetic.parameters import make_parameters


class Benchmark(NamedTuple):
    """A network, and its planted communities as a result. `edges="none"` leaves no network."""

    network: Network | None
    truth: Result


class _Keywords(GeneratorKeywords, EngineKeywords, total=False):
    pass


@takes(Parameters, ShardOptions, EngineOptions)
def generate(
    model: str,
    output: files.Location | None = None,
    *,
    overwrite: bool = False,
    **options: Unpack[_Keywords],
) -> Benchmark:
    """Sample a network with planted communities.

    An option that the model does not use is an error.

    Parameters
    ----------
    model : str
        multiplex, block-multiplex, temporal, temporal-multiplex, custom or given; or a preset:
        dsbm, msbm, embedded, overlapping or modes.
    output : path or URL, optional
        A folder that gets `network.zarr` and `truth.parquet`.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    network : Network or None
        None with ``edges="none"``.
    truth : Result
        The planted communities.

    Examples
    --------
    >>> network, truth = bigmlcd.generate("multiplex", n_nodes=200, n_layers=3, communities=4)
    >>> network.n_layers, truth.summary["n_states"]
    (3, 600)
    """
    started = time.perf_counter()
    keywords = Keywords(options)
    storing = BuildOptions(shard_size=keywords.take(ShardOptions).shard_size)
    where, chosen = keywords.take(EngineOptions), keywords.rest
    if "partition" in chosen:
        chosen["partition"] = as_partition(chosen["partition"])
    parameters, used = make_parameters(model, chosen)
    if parameters.edges == "none" and storing.shard_size:
        raise InputError("--shard-size has no effect with --edges none.")
    if output is not None:
        files.check_output(output, overwrite, _is_benchmark_folder)
    record = {name: _plain(getattr(parameters, name)) for name in used}
    with open_engine(where) as engine:
        source, truth, counts = driver.generate(engine, parameters)
        if source is not None:
            source = dataclasses.replace(source, attributes={"model": model, "parameters": record})
        if output is None:
            network = build_unsaved(engine, source, storing) if source else None
            tables, owner = gather_tables(engine, {"communities": truth}, int(counts.sum()))
        else:
            url = files.absolute(output)
            with _draft_folder(url) as folder, files.staged(f"{folder}/{TRUTH_FILE}") as draft:
                with progress.stage("writing the truth"):
                    write_parquet(engine.fetch(truth), draft)
                del truth
                # At a URL the two are replaced in turn, and an old truth must not pass for the new.
                files.remove(f"{folder}/{TRUTH_FILE}")
                if source is None:
                    files.remove(f"{folder}/{NETWORK_FOLDER}")
                else:
                    build(engine, source, f"{folder}/{NETWORK_FOLDER}", storing)
            network = open_store(f"{url}/{NETWORK_FOLDER}") if source else None
            tables, owner = {"communities": f"{url}/{TRUTH_FILE}"}, None
        summary = {
            "format_version": FORMAT_VERSION,
            "method": f"the {model} model",
            "model": model,
            "parameters": record,
            **(sizes(network) if network else {}),
            "n_states": int(counts.sum()),
            "n_communities": len(counts),
            "largest_communities": np.sort(counts)[::-1][:N_LARGEST].tolist(),
            "tables": ["communities"],
            "total_seconds": time.perf_counter() - started,
            "peak_memory_bytes": engine.peak_memory(),
            "fingerprint": network and manifest_of(network).fingerprint,
        }
    return Benchmark(network, Result(summary, tables, owner))


@contextmanager
def _draft_folder(url: str) -> Iterator[str]:
    """Workers write to an object store directly; there the truth, which arrives last, ends it."""
    if files.is_url(url):
        yield url
        return
    with files.staged(url) as draft:
        draft.mkdir()
        yield str(draft)


def _is_benchmark_folder(entries: list[str]) -> bool:
    return set(entries) <= {NETWORK_FOLDER, TRUTH_FILE}


def _plain(value: Any) -> Any:
    """Return an option as a JSON value."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and math.isinf(value):
        return "inf"
    if value is None or isinstance(value, str | int | float):
        return value
    is_numbers = isinstance(value, tuple) and all(isinstance(x, int | float) for x in value)
    return list(value) if is_numbers else f"<{type(value).__name__}>"
