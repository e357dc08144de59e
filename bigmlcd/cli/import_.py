"""`bigmlcd import`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import describe_sizes, print_json, say
from bigmlcd.engine.options import CheckpointOptions, EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.store.options import AppendOptions


@shared.with_options(AppendOptions, ReadOptions, EngineOptions, CheckpointOptions)
def command(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="STORE", help="The store, such as net.zarr.")
    ],
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="INPUT...", help="The files to read; none, to only drop layers."),
    ] = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Build a store, so that later commands need not read the files again."""
    network = bigmlcd.import_network(sources or [], output, overwrite=overwrite, **options)
    summary = bigmlcd.info(network)
    if as_json:
        print_json(summary)
    else:
        say(f"Wrote {output}: {describe_sizes(summary)}.")
