"""Find communities."""

import time
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine import checkpoints, files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import CheckpointKeywords, CheckpointOptions, EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.methods import registry
from bigmlcd.methods.parameters import parameter_hashes, record
from bigmlcd.options.declaring import Keywords, flag
from bigmlcd.options.listing import takes
from bigmlcd.result import (
    Result,
    check_result_output,
    table_suffix,
)
from bigmlcd.solving import describe_origin, method_parameters, run_method
from bigmlcd.store.network import Network, manifest_of
from bigmlcd.version import __version__


class DetectKeywords(registry.MethodKeywords[None], InputKeywords, CheckpointKeywords, total=False):
    pass


@takes(registry.METHODS, ReadOptions, EngineOptions, CheckpointOptions)
def detect(
    network: Any,
    method: str = "leiden",
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    **options: Unpack[DetectKeywords],
) -> Result:
    """Find the communities of a network.

    An option that the method does not use is an error.

    Parameters
    ----------
    network : Network, path, data frame, graphs or matrices
        A network, or anything that `read` reads.
    method : str
        leiden, bp, mpbtv, dgfm3, mapeq or extraction.
    output : path or URL, optional
        Also save the result there. A long run then writes checkpoints beside it.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    Result
        A community for each state node, which is a node in one layer, and a summary.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> result = bigmlcd.detect(edges, gamma=1.0, seed=1)
    >>> result.to_arrow()["community"].to_pylist()
    [0, 0, 0, 1, 1, 1]
    >>> round(result.summary["modularity"], 3)
    0.357
    """
    started = time.perf_counter()
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    saving = keywords.take(CheckpointOptions)
    parameters = method_parameters(method, keywords.rest)
    if output is None and saving.given():
        raise InputError("Checkpoints are kept beside the output. Give `output` too.")
    if getattr(parameters, "marginals", False) and output is not None and table_suffix(output):
        raise InputError("--marginals is a second table, so the output must be a folder.")
    with ExitStack() as stack:
        if output is not None:
            check_result_output(output, overwrite)
            stack.enter_context(files.sole_writer(output))
        with open_engine(where) as engine:
            opened = as_network(engine, network, reading, parameters)
            recording: AbstractContextManager[None] = nullcontext()
            if output is not None:
                identity = _identity(engine, opened, method, parameters)
                folder = checkpoints.checkpoint_folder(output)
                recording = checkpoints.checkpointing(
                    engine, folder, identity, saving.resume, saving.checkpoint_every
                )
            origin = describe_origin(network, reading)
            result = run_method(engine, opened, method, parameters, started, recording, origin)
        if output is not None:
            result.save(output, overwrite=overwrite)
            checkpoints.discard(checkpoints.checkpoint_folder(output))
    return result


def _identity(engine: Engine, network: Network, method: str, parameters: Any) -> dict[str, Any]:
    """Return all that a run's steps depend on."""
    manifest, options = manifest_of(network), record(parameters, network)
    return {
        "bigmlcd version": __version__,
        "input fingerprint": manifest.fingerprint,
        "--method": method,
        **{flag(name): value for name, value in options.items()},
        "content of its files": parameter_hashes(parameters),
        "--memory": engine.plan.limit,
        "--shard-size": manifest.shard_size,
        "number of packs": len(manifest.packs),
    }
