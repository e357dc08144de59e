"""Find communities."""

import platform
import time
from importlib import metadata
from typing import Any

from bigmlcd.api.options import split_options
from bigmlcd.api.reading import as_network, sizes
from bigmlcd.engine import files, progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.runtime import open_engine
from bigmlcd.methods import registry
from bigmlcd.methods.parameters import record
from bigmlcd.result import FORMAT_VERSION, Result, as_partition, check_result_output, gather_tables
from bigmlcd.store.network import Network, manifest_of
from bigmlcd.version import __version__


def detect(
    network: Any,
    method: str = "leiden",
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Find the communities of a network, or of anything that `read` reads.

    `options` are those of the command line, with underscores: the method's (`gamma`, `omega`,
    `coupling`, `seed`, ...), those of `read`, and where to run (`client`, `workers`, `memory`,
    ...). With `output`, the result is also saved there, and the place is checked first.
    """
    started = time.perf_counter()
    reading, where, chosen = split_options(options)
    if "initial" in chosen:
        chosen["initial"] = as_partition(chosen["initial"])
    parameters = registry.make_parameters(method, chosen)
    if output is not None:
        check_result_output(output, overwrite)
    with open_engine(**where) as engine:
        result = run_method(
            engine, as_network(engine, network, reading), method, parameters, started
        )
    if output is not None:
        result.save(output, overwrite=overwrite)
    return result


def run_method(
    engine: Engine, network: Network, method: str, parameters: Any, started: float
) -> Result:
    run, manifest = registry.driver(method), manifest_of(network)
    solving = time.perf_counter()
    with progress.stage(method):
        outcome = run(engine, network, parameters)
    solve_seconds = time.perf_counter() - solving
    tables, owner = gather_tables(engine, outcome.tables, outcome.summary["n_states"])
    summary = {
        "format_version": FORMAT_VERSION,
        "method": method,
        "parameters": record(parameters, network),
        **sizes(network),
        **outcome.summary,
        "tables": list(tables),
        "solve_seconds": solve_seconds,
        "total_seconds": time.perf_counter() - started,
        "peak_memory_bytes": engine.peak_memory(),
        "versions": _versions(),
        "fingerprint": manifest.fingerprint,
        "network_attributes": manifest.attributes,
    }
    return Result(summary, tables, owner)


def _versions() -> dict[str, str]:
    libraries = {
        name: metadata.version(name) for name in ("numpy", "numba", "dask", "zarr", "pyarrow")
    }
    return {"bigmlcd": __version__, "python": platform.python_version(), **libraries}
