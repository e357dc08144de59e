"""`bigmlcd export`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ExportOptions, ReadOptions


@shared.with_options(ExportOptions, ReadOptions, EngineOptions)
def command(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A result, a store, or a file to read.")
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".csv, .tsv, .parquet or .graphml; .net for a network; .clu, .tree, .png, "
            ".h5ad or .h5mu for a result.",
        ),
    ],
    overwrite: shared.Overwrite = False,
    **options: Any,
) -> None:
    """Write a network or a result in another tool's format."""
    bigmlcd.export(source, output, overwrite=overwrite, **options)
    say(f"Wrote {output}.")
