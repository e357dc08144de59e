"""Run a method on a network that is open, and make a result of its outcome."""

import os
import platform
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from importlib import metadata
from typing import Any

from bigmlcd import progress
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.formats.options import ReadOptions
from bigmlcd.methods import registry
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.methods.parameters import parameter_hashes, record
from bigmlcd.options.declaring import declared, plain_value
from bigmlcd.options.kinds import PARTITION
from bigmlcd.result import (
    FORMAT_VERSION,
    SUMMARY_FILE,
    Result,
    as_partition,
    gather_tables,
    load_result,
)
from bigmlcd.store.network import Network, manifest_of, sizes
from bigmlcd.version import __version__


def method_parameters(method: str, options: Mapping[str, Any]) -> Any:
    """Check a method's options. Among its partitions, a result of bigmlcd is marked as one."""
    known = declared(registry.parameters_class(method))
    partitions = {
        name: _mark_result(value)
        for name, value in options.items()
        if name in known and known[name].kind is PARTITION
    }
    return registry.make_parameters(method, {**options, **partitions})


def run_method(
    engine: Engine,
    network: Network,
    method: str,
    parameters: Any,
    started: float,
    recording: AbstractContextManager[None] | None = None,
    origin: dict[str, Any] | None = None,
) -> Result:
    run, manifest = registry.driver(method), manifest_of(network)
    solving = time.perf_counter()
    with progress.stage(method), recording or nullcontext():
        outcome = run(engine, network, parameters)
    solve_seconds = time.perf_counter() - solving
    tables, owner = gather_tables(engine, outcome.tables, outcome.summary["n_states"])
    summary = {
        "format_version": FORMAT_VERSION,
        "method": method,
        "parameters": record(parameters, network),
        "parameter_hashes": parameter_hashes(parameters),
        **sizes(network),
        **outcome.summary,
        "tables": list(tables),
        "solve_seconds": solve_seconds,
        "total_seconds": time.perf_counter() - started,
        "peak_memory_bytes": engine.peak_memory(),
        "versions": _versions(),
        **(origin or {"input": None, "reading": None}),
        "fingerprint": manifest.fingerprint,
        "network_attributes": manifest.attributes,
    }
    return Result(summary, tables, owner)


def _mark_result(partition: Any) -> Any:
    """Mark a result of bigmlcd, whose community numbers are kept."""
    is_path = isinstance(partition, str | os.PathLike)
    name = os.fspath(partition) if is_path else "<Result>"
    if is_path and files.is_folder(partition) and files.exists(f"{name}/{SUMMARY_FILE}"):
        partition = load_result(partition)
    if not isinstance(partition, Result):
        return partition
    summary = partition.summary
    next_number = summary.get("next_community", summary["n_communities"])
    table = as_partition(partition)
    known = summary["method"], summary["parameters"], summary.get("layer_digests", {})
    return EarlierResult(name, table, next_number, *known)


def describe_origin(source: Any, reading: ReadOptions) -> dict[str, Any] | None:
    """Say where the network came from, if it can be read from there again."""
    if isinstance(source, Network):
        source = source.path
    if not isinstance(source, str | os.PathLike):
        return None
    options = {name: plain_value(value) for name, value in reading.given().items()}
    if isinstance(nodes := reading.nodes, str | os.PathLike):
        options["nodes"] = files.absolute(nodes)
    return {"input": files.absolute(source), "reading": options}


def _versions() -> dict[str, str]:
    libraries = {
        name: metadata.version(name) for name in ("numpy", "numba", "dask", "zarr", "pyarrow")
    }
    return {"bigmlcd": __version__, "python": platform.python_version(), **libraries}
