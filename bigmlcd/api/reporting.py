"""Look at a result: as one HTML page, or one picture at a time."""

import os
from typing import Any, Unpack, cast

from bigmlcd.api.options import Reading, ReadingAndWhere, refuse_options, split_options
from bigmlcd.api.reading import as_network
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.progress import log
from bigmlcd.report import canvas, gallery, page
from bigmlcd.report.digest import Digest
from bigmlcd.report.heatmaps import heat_maps
from bigmlcd.report.members import leading_members
from bigmlcd.result import Result, load_result
from bigmlcd.scans.folder import Scan, is_scan, load_scan
from bigmlcd.store.network import Network, manifest_of


def write_report(
    result: Result | files.Location,
    output: files.Location,
    *,
    network: Any = None,
    overwrite: bool = False,
    **options: Unpack[ReadingAndWhere],
) -> None:
    """Write a result, or a result folder, as one self-contained HTML file.

    `network` gives the members' strengths. By default it is the result's own input, if that is
    still there and unchanged. `options` say how to read `network`, and where to run.
    """
    reading, where, unknown = split_options(options)
    refuse_options("write_report", unknown)
    if network is None and (given := [k for k, value in reading.items() if value is not False]):
        raise InputError(f"--{given[0].replace('_', '-')} is for reading --network. Give both.")
    check_report_output(output, overwrite)
    digest = Digest(_open_result(result))
    with open_engine(**where) as engine:
        if network is None:
            opened, absence = _recorded_network(engine, digest.summary)
        else:
            opened, absence = as_network(engine, network, reading), None
            if manifest_of(opened).fingerprint != digest.summary.get("fingerprint"):
                raise InputError(
                    "--network is not the network of this result. Give the input of the "
                    "detection, with the same reading options, or leave it out."
                )
        members = leading_members(engine, digest, opened)
    with files.staged(output) as draft:
        draft.write_text(page.render(digest, members, absence), encoding="utf-8")


def check_report_output(output: files.Location, overwrite: bool) -> None:
    """Refuse, before any work, a report that could not be written."""
    canvas.check_can_draw()
    if not os.fspath(output).lower().endswith((".html", ".htm")):
        raise InputError(f"A report is an HTML file, so end {output} with .html.")
    files.check_output(output, overwrite)


def plot(source: Result | Scan | files.Location, kind: str | None = None) -> Any:
    """Return a Matplotlib figure of a result or a scan, or of the folder of either.

    `kind` is sizes, layers, flows or similarity; or the method's own uncertainty, spectrum,
    overlap or modules; or an image's segmentation. The default is an overview.
    """
    canvas.check_can_draw()
    if isinstance(source, str | os.PathLike) and is_scan(source):
        source = load_scan(source)
    if isinstance(source, Scan):
        if kind is not None:
            raise InputError(f"A scan has one picture. For {kind!r}, plot one of its results.")
        return heat_maps(source.summary)
    digest = Digest(_open_result(source))
    return gallery.overview(digest) if kind is None else gallery.draw(digest, kind)


def _open_result(result: object) -> Result:
    if isinstance(result, Result):
        return result
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"Give a result or its folder, not a {type(result).__name__}.")
    if is_scan(result):
        raise InputError(f"{result} is a scan. Give one of the results in its folder points.")
    return load_result(result)


def _recorded_network(engine: Engine, summary: dict[str, Any]) -> tuple[Network | None, str | None]:
    """Return the result's own input, or else why not."""
    if not (source := summary.get("input")):
        return None, "This result does not record where its network is."
    try:
        network = as_network(engine, source, cast(Reading, summary.get("reading") or {}))
    except (InputError, OSError) as error:
        log.warning("The report goes without the network: %s", error)
        return None, "The network could not be read again."
    if manifest_of(network).fingerprint != summary["fingerprint"]:
        log.warning("The report goes without the network: %s has changed.", source)
        return None, "The network has changed since this result."
    return network, None
