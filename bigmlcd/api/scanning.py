"""Run a method over a grid of parameters, and find where its communities are stable."""

from collections.abc import Sequence
from contextlib import closing, nullcontext
from typing import Any, Unpack

from bigmlcd import progress
from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine import files
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.errors import InputError
from bigmlcd.formats.export.writers import write_text
from bigmlcd.formats.options import ReadOptions
from bigmlcd.methods import registry
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.report import canvas
from bigmlcd.report.heatmaps import heat_maps
from bigmlcd.result import Result
from bigmlcd.scans import folder as scan_folder
from bigmlcd.scans.evaluation import evaluate, open_classes, score_against
from bigmlcd.scans.folder import Scan
from bigmlcd.scans.grid import point_name
from bigmlcd.scans.options import ScanKeywords, ScanOptions, method_entries
from bigmlcd.scans.planning import make_design, make_request
from bigmlcd.scans.runs import PointRun, run_points
from bigmlcd.solving import describe_origin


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
    An earlier scan at `output` stays whole until the one that replaces it is finished.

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
    scanning = keywords.take(ScanOptions)
    request = make_request(method, scanning, keywords.rest)
    if output is not None:
        scan_folder.check_scan_output(output, overwrite, scanning.resume)
    elif scanning.resume:
        raise InputError("resume needs the output of the earlier scan. Give output.")

    with (
        nullcontext() if output is None else files.sole_writer(output),
        open_engine(where) as engine,
        # Workers need not see the output, so the runs are compared here.
        closing(ThreadEngine(engine.plan, engine.scratch)) as threads,
    ):
        opened = as_network(engine, network, reading, request.parameters, scanning.side_file)
        classes = open_classes(threads, scanning.classes, opened)
        design = make_design(engine, request, opened)
        owner = files.TemporaryFolder(engine.scratch) if output is None else None
        url = files.absolute(owner.path if owner else output or "")
        folder, is_resumed = scan_folder.choose_folder(url, design.record, scanning.resume)
        places = [f"{scan_folder.POINTS_FOLDER}/{point_name(p)}" for p in design.grid.points()]
        origin = describe_origin(network, reading)
        runs = [
            PointRun(method, setting, origin, f"{folder}/{place}")
            for setting, place in zip(design.settings, places, strict=True)
        ]
        if is_resumed:
            runs = [run for run in runs if not scan_folder.is_finished(run.url)]
            progress.log.info("%d of %d runs are done.", len(places) - len(runs), len(places))

        def prepare(first: Result) -> None:
            if classes is not None:  # Refused now, if they name no node, and not after all runs.
                score_against(threads, first, classes)
            if not is_resumed:
                scan_folder.start_scan(folder, design.record)

        if runs:
            run_points(engine, opened, runs, prepare)
        findings = evaluate(threads, folder, design.grid, places, scanning.min_agreement, classes)
        finished = Scan(url, design.record | findings, owner)
        if output is not None:
            _write_views(folder, finished)
        scan_folder.finish_scan(folder, url, finished.summary)
    return finished


def _write_views(url: str, finished: Scan) -> None:
    with files.staged(f"{url}/{scan_folder.TABLE_FILE}") as draft:
        write_text(iter([finished.to_arrow()]), draft, ",")
    if not canvas.can_draw():
        progress.log.warning("The heat maps are left out. %s", canvas.MISSING)
        return
    with files.staged(f"{url}/{scan_folder.PICTURE_FILE}") as draft:
        draft.write_bytes(canvas.as_png(heat_maps(finished.summary)))
