"""`bigmlcd export`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say

EXPORT = shared.group(
    "Output",
    network=(str, "INPUT", "The result's network: edges for .graphml, IDs for .clu and .tree."),
    table=(str, "NAME", "Of a network, edges or nodes; of a result, any of its tables."),
    exact=(bool, "", "In .csv and .tsv, put no apostrophe before names such as =1+1."),
)


@shared.with_options(EXPORT, shared.READING, shared.WHERE, shared.OVERWRITE)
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
            help=".csv, .tsv, .parquet or .graphml; .net for a network; .clu, .tree or .png for "
            "a result.",
        ),
    ],
    **options: Any,
) -> None:
    """Write a network or a result in another tool's format."""
    bigmlcd.export(source, output, **options)
    say(f"Wrote {output}.")
