"""Show a result as one HTML page."""

import os
from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords, flag
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.report import canvas, page
from bigmlcd.report.digest import Digest
from bigmlcd.report.members import leading_members
from bigmlcd.report.options import ReportKeywords, ReportOptions
from bigmlcd.result import Result, load_result
from bigmlcd.scans.folder import is_scan
from bigmlcd.store.network import Network, manifest_of


class _Keywords(ReportKeywords, InputKeywords, total=False):
    pass


@takes(ReportOptions, ReadOptions, EngineOptions)
def write_report(
    result: Result | files.Location,
    output: files.Location,
    *,
    overwrite: bool = False,
    **options: Unpack[_Keywords],
) -> None:
    """Write a result as one self-contained HTML page.

    The members' strengths come from `network`: by default the result's own input, if that is
    still there and unchanged. The options of `read` say how to read `network`.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    output : path or URL
        An .html file.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    None

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.write_report(bigmlcd.detect(edges), "report.html", network=edges)
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    network = keywords.take(ReportOptions).network
    keywords.refuse_rest("write_report")
    if network is None and (given := [*reading.given()]):
        raise InputError(f"{flag(given[0])} is for reading --network. Give both.")
    check_report_output(output, overwrite)
    digest = Digest(open_result(result))
    with open_engine(where) as engine:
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


def open_result(result: object) -> Result:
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
        reading = Keywords(summary.get("reading") or {}).take(ReadOptions)
        network = as_network(engine, source, reading)
    except (InputError, OSError) as error:
        log.warning("The report goes without the network: %s", error)
        return None, "The network could not be read again."
    if manifest_of(network).fingerprint != summary["fingerprint"]:
        log.warning("The report goes without the network: %s has changed.", source)
        return None, "The network has changed since this result."
    return network, None
