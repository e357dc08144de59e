"""`bigmlcd compile`."""

from typing import Annotated

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say


@shared.with_options()
def command(
    methods: Annotated[
        list[str] | None,
        typer.Argument(metavar="[METHOD]...", help="Only these methods. Default: everything."),
    ] = None,
) -> None:
    """Compile the kernels now, so that no later run waits for them."""
    say(f"The compiled code is in {bigmlcd.compile_kernels(methods)}.")
