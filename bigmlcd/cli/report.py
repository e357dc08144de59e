"""`bigmlcd report`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say_facts

_NETWORK = shared.group(
    "Reading", network=(str, "INPUT", "For the members' strengths. Default: the result's input.")
)


@shared.with_options(_NETWORK, shared.READING, shared.WHERE, shared.OVERWRITE)
def command(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="A result folder.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="An .html file.")],
    **options: Any,
) -> None:
    """Show a result as one self-contained HTML page."""
    bigmlcd.write_report(result, output, **options)
    say_facts({"Written to": output})
