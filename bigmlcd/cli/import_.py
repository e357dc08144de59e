"""`bigmlcd import`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import describe_sizes, print_json, say
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.store.options import AppendOptions


@shared.with_options(AppendOptions, ReadOptions, EngineOptions)
def command(
    sources: Annotated[list[str], typer.Argument(metavar="INPUT...", help="The files to read.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="STORE", help="The store, such as net.zarr.")
    ],
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Build a store, so that later commands need not read the files again."""
    summary = bigmlcd.info(bigmlcd.import_network(sources, output, overwrite=overwrite, **options))
    if as_json:
        print_json(summary)
    else:
        say(f"Wrote {output}: {describe_sizes(summary)}.")
