"""`bigmlcd import`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import describe_sizes, print_json, say


@shared.with_options(shared.READING, shared.WHERE, shared.OVERWRITE)
def command(
    sources: Annotated[list[str], typer.Argument(metavar="INPUT...", help="The files to read.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="STORE", help="The store, such as net.zarr.")
    ],
    append: Annotated[
        bool, typer.Option("--append", help="Add layers and nodes to the store.")
    ] = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Build a store, so that later commands need not read the files again."""
    summary = bigmlcd.info(bigmlcd.import_network(sources, output, append=append, **options))
    if as_json:
        print_json(summary)
    else:
        say(f"Wrote {output}: {describe_sizes(summary)}.")
