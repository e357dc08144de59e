"""`bigmlcd analyse`."""

from typing import Annotated, Any, cast

import typer

import bigmlcd
from bigmlcd.analysis.options import TABLES, AnalysisOptions
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import say_facts
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions


@shared.with_options(AnalysisOptions, ReadOptions, EngineOptions)
def command(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="A result folder.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv or .parquet file.")
    ],
    table: Annotated[
        str, typer.Option("--table", metavar="NAME", help=f"One of {', '.join(TABLES)}.")
    ] = "nodes",
    overwrite: shared.Overwrite = False,
    **options: Any,
) -> None:
    """Tabulate flexibility, participation, conductance, allegiance and their like."""
    bigmlcd.analyse(result, cast(Any, table), output=output, overwrite=overwrite, **options)
    say_facts({"Written to": output})
