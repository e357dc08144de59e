"""Find communities."""

import os
import platform
import time
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib import metadata
from typing import Any

from bigmlcd import progress
from bigmlcd.api.options import Reading, split_options
from bigmlcd.api.reading import as_network, sizes
from bigmlcd.engine import checkpoints, files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.methods import registry
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.methods.parameters import parameter_hashes, plain_value, record
from bigmlcd.metrics.model import non_negative
from bigmlcd.result import (
    FORMAT_VERSION,
    SUMMARY_FILE,
    Result,
    as_partition,
    check_result_output,
    gather_tables,
    load_result,
    table_suffix,
)
from bigmlcd.store.network import Network, manifest_of
from bigmlcd.version import __version__


def detect(
    network: Any,
    method: str = "leiden",
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: float | None = None,
    **options: Any,
) -> Result:
    """Find the communities of a network, or of anything that `read` reads.

    `options` are those of the command line, with underscores: the method's (`gamma`, `omega`,
    `coupling`, `seed`, ...), those of `read`, and where to run (`client`, `workers`, `memory`,
    ...). With `output`, the result is also saved there, and a long run writes checkpoints
    beside it, from which `resume` goes on.
    """
    started = time.perf_counter()
    reading, where, chosen = split_options(options)
    if "initial" in chosen:
        chosen["initial"] = as_initial(chosen["initial"])
    parameters = registry.make_parameters(method, chosen)
    if output is None and (resume or checkpoint_every is not None):
        raise InputError("Checkpoints are kept beside the output. Give `output` too.")
    if chosen.get("marginals") and output is not None and table_suffix(output):
        raise InputError("--marginals is a second table, so the output must be a folder.")
    with ExitStack() as stack:
        if output is not None:
            check_result_output(output, overwrite)
            stack.enter_context(files.sole_writer(output))
        with open_engine(**where) as engine:
            opened = as_network(engine, network, reading)
            recording: AbstractContextManager[None] = nullcontext()
            if output is not None:
                identity = _identity(engine, opened, method, parameters)
                seconds = (
                    None
                    if checkpoint_every is None
                    else non_negative(checkpoint_every, "--checkpoint-every")
                )
                recording = checkpoints.checkpointing(
                    engine, checkpoints.checkpoint_folder(output), identity, resume, seconds
                )
            origin = describe_origin(network, reading)
            result = run_method(engine, opened, method, parameters, started, recording, origin)
        if output is not None:
            result.save(output, overwrite=overwrite)
            checkpoints.discard(checkpoints.checkpoint_folder(output))
    return result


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


def as_initial(partition: Any) -> Any:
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
    return EarlierResult(name, table, next_number, summary["method"], summary["parameters"])


def _identity(engine: Engine, network: Network, method: str, parameters: Any) -> dict[str, Any]:
    """Return all that a run's steps depend on."""
    manifest, options = manifest_of(network), record(parameters, network)
    return {
        "bigmlcd version": __version__,
        "input fingerprint": manifest.fingerprint,
        "--method": method,
        **{f"--{name.replace('_', '-')}": value for name, value in options.items()},
        "content of its files": parameter_hashes(parameters),
        "--memory": engine.plan.limit,
        "--shard-size": manifest.shard_size,
        "number of packs": len(manifest.packs),
    }


def describe_origin(source: Any, reading: Reading) -> dict[str, Any] | None:
    """Say where the network came from, if it can be read from there again."""
    if isinstance(source, Network):
        source = source.path
    if not isinstance(source, str | os.PathLike):
        return None
    options = {name: plain_value(value) for name, value in reading.items()}
    if isinstance(nodes := reading.get("nodes"), str | os.PathLike):
        options["nodes"] = files.absolute(nodes)
    return {"input": files.absolute(source), "reading": options}


def _versions() -> dict[str, str]:
    libraries = {
        name: metadata.version(name) for name in ("numpy", "numba", "dask", "zarr", "pyarrow")
    }
    return {"bigmlcd": __version__, "python": platform.python_version(), **libraries}
