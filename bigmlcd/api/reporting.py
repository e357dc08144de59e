"""Show a result as one HTML page."""

import os
from typing import Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.recorded import check_reading, find_network, open_result
from bigmlcd.engine import files
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.report import canvas, page
from bigmlcd.report.digest import Digest
from bigmlcd.report.options import ReportKeywords, ReportOptions
from bigmlcd.result import Result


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

    Edges come from `network`: by default the result's own input, if that is still there,
    unchanged and no URL. The options of `read` say how to read `network`.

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
    check_reading(network, reading)
    check_report_output(output, overwrite)
    opened = open_result(result)
    with open_engine(where) as engine:
        found, absence = find_network(engine, opened, network, reading)
        text = page.render(Digest(engine, opened, found), absence)
    with files.staged(output) as draft:
        draft.write_text(text, encoding="utf-8")


def check_report_output(output: files.Location, overwrite: bool) -> None:
    """Refuse, before any work, a report that could not be written."""
    canvas.check_can_draw()
    if not os.fspath(output).lower().endswith((".html", ".htm")):
        raise InputError(f"A report is an HTML file, so end {output} with .html.")
    files.check_output(output, overwrite)
