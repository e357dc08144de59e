"""`bigmlcd report`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say_facts
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.report.options import ReportOptions


@shared.with_options(ReportOptions, ReadOptions, EngineOptions)
def command(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="A result folder.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="An .html file.")],
    overwrite: shared.Overwrite = False,
    **options: Any,
) -> None:
    """Show a result as one self-contained HTML page."""
    bigmlcd.write_report(result, output, overwrite=overwrite, **options)
    say_facts({"Written to": output})
