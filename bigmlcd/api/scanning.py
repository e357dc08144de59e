"""Run a method over a grid of parameters, and find where its communities are stable."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from bigmlcd import progress
from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.coupling import read_coupling
from bigmlcd.formats.export.writers import write_text
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import Csr
from bigmlcd.methods import registry
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.methods.parameters import record
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.report import canvas
from bigmlcd.report.heatmaps import heat_maps
from bigmlcd.scans import folder as scan_folder
from bigmlcd.scans.folder import Scan
from bigmlcd.scans.grid import Grid, default_axes, point_name, take_axes
from bigmlcd.scans.options import AXES, ScanKeywords, ScanOptions, method_entries
from bigmlcd.scans.runs import Run, run_points
from bigmlcd.scans.table import evaluate
from bigmlcd.solving import describe_origin, method_parameters
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.format.names import hash_names
from bigmlcd.store.network import Network, manifest_of, sizes


class _Keywords(
    registry.MethodKeywords[Sequence[float] | str], ScanKeywords, InputKeywords, total=False
):
    pass


@takes(ScanOptions, method_entries(), ReadOptions, EngineOptions)
def scan(
    network: Any,
    method: str = "leiden",
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    **options: Unpack[_Keywords],
) -> Scan:
    """Run a method over a grid of parameters, and find where its communities are stable.

    The grid has every combination of the options that are given several values: a list, or text
    such as ``"0.5:2:4"`` or ``"0.01:10:4:log"``. With no such option, a default grid runs.

    Parameters
    ----------
    network : Network, path, data frame, graphs or matrices
        A network, or anything that `read` reads.
    method : str
        leiden, bp, mpbtv, dgfm3 or mapeq.
    output : path or URL, optional
        A folder that gets each run's result, their table and its picture.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    Scan

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> scan = bigmlcd.scan(edges, gamma=[0.1, 0.8, 1.0, 1.2])
    >>> scan.to_arrow()["n_communities"].to_pylist()
    [1, 2, 2, 2]
    >>> scan.summary["regions"][0]["span"]
    {'gamma': [0.8, 1.2]}
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    scanning, fixed = keywords.take(ScanOptions), keywords.rest
    resume = scanning.resume
    axes = take_axes(fixed)
    parameters = _check_options(method, fixed, axes)
    if output is not None:
        scan_folder.check_scan_output(output, overwrite, resume)
    elif resume:
        raise InputError("resume needs the output of the earlier scan. Give output.")

    with nullcontext() if output is None else files.sole_writer(output):
        with open_engine(where) as engine:
            opened = as_network(engine, network, reading, parameters)
            grid = _choose_grid(axes, parameters, fixed, opened)
            owner = files.TemporaryFolder(engine.scratch) if output is None else None
            url = files.absolute(owner.path if owner else output or "")
            asked = _describe(engine, opened, method, parameters, grid)
            places = [f"{scan_folder.POINTS_FOLDER}/{point_name(p)}" for p in grid.points()]
            origin = describe_origin(network, reading)
            runs = [
                Run(method, setting, origin, f"{url}/{place}")
                for setting, place in zip(_settings(parameters, grid), places, strict=True)
            ]
            _run_missing(engine, opened, runs, url, asked, resume)
        # Workers need not see the output, so the runs are compared here.
        with closing(ThreadEngine(engine.plan, engine.scratch)) as threads:
            findings = evaluate(threads, url, grid, places, scanning.min_agreement)
        finished = Scan(url, asked | findings, owner)
        scan_folder.write_summary(url, finished.summary)
        if output is not None:
            _write_views(url, finished)
    return finished


def _settings(parameters: Any, grid: Grid) -> list[Any]:
    """Give each point a seed: runs that share their random choices agree even on noise."""
    points = enumerate(grid.points(), parameters.seed)
    return [replace(parameters, **point, seed=seed) for seed, point in points]


def _run_missing(
    engine: Engine, network: Network, runs: list[Run], url: str, asked: dict[str, Any], resume: bool
) -> None:
    if not (resume and scan_folder.is_scan(url)):
        run_points(engine, network, runs, partial(scan_folder.start_scan, url, asked))
        return
    scan_folder.check_same_scan(url, asked)
    missing = [run for run in runs if not scan_folder.is_finished(run.url)]
    progress.log.info("%d of %d runs are done.", len(runs) - len(missing), len(runs))
    if missing:
        run_points(engine, network, missing, None)


def _check_options(method: str, fixed: dict[str, Any], axes: dict[str, list[float]]) -> Any:
    parameters = method_parameters(method, fixed)
    if not any(hasattr(parameters, name) for name in AXES):
        raise InputError(
            f"--method {method} has no γ, ω or relax rate to scan. Run detect once; refine then "
            "tries other settings without a new search."
        )
    for name, values in axes.items():
        if values[0] < 0:
            raise InputError(f"--{name.replace('_', '-')} must be 0 or more, not {values[0]}.")
        registry.make_parameters(method, fixed | {name: values[-1]})
    return parameters


def _choose_grid(
    axes: dict[str, list[float]], parameters: Any, fixed: Mapping[str, Any], network: Network
) -> Grid:
    chosen = axes or default_axes(parameters, fixed)
    if network.n_layers == 1:
        if idle := [name for name in axes if name != "gamma"]:
            raise InputError(
                f"--{idle[0].replace('_', '-')} has no effect on a network of one layer."
            )
        chosen = {name: values for name, values in chosen.items() if name == "gamma"}
    if not chosen:
        raise InputError(
            "There is nothing to scan. Give several values of --gamma, --omega or --relax-rate, "
            "or run detect."
        )
    return Grid(chosen)


def _describe(
    engine: Engine, network: Network, method: str, parameters: Any, grid: Grid
) -> dict[str, Any]:
    """Return all that decides the runs. Options that hold data get a digest of it."""
    digests = {}
    coupling = read_coupling(getattr(parameters, "coupling", None), network)
    if isinstance(coupling, Csr):
        digests["coupling"] = hashlib.sha256(b"".join(a.tobytes() for a in coupling)).hexdigest()
    if (initial := getattr(parameters, "initial", None)) is not None:
        columns = [hashlib.sha256() for _ in range(3)]
        table = initial.table if isinstance(initial, EarlierResult) else initial
        for read in open_partition(table, piece_rows(engine.plan)).pieces:
            rows = read()
            for digest, column in zip(
                columns, (rows.node, rows.layer, rows.community), strict=True
            ):
                digest.update(b"" if column is None else hash_names(column).tobytes())
        digests["initial"] = hashlib.sha256(b"".join(c.digest() for c in columns)).hexdigest()
    return {
        "format_version": scan_folder.FORMAT_VERSION,
        "method": method,
        "grid": grid.axes,
        "parameters": {k: v for k, v in record(parameters, network).items() if k not in grid.axes},
        **sizes(network),
        "fingerprint": manifest_of(network).fingerprint,
        "digests": digests,
    }


def _write_views(url: str, finished: Scan) -> None:
    with files.staged(f"{url}/{scan_folder.TABLE_FILE}") as draft:
        write_text(iter([finished.to_arrow()]), draft, ",")
    if not canvas.can_draw():
        progress.log.warning("The heat maps are left out. %s", canvas.MISSING)
        return
    with files.staged(f"{url}/{scan_folder.PICTURE_FILE}") as draft:
        draft.write_bytes(canvas.as_png(heat_maps(finished.summary)))
