"""`bigmlcd refine`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import detect
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import print_json, say_facts
from bigmlcd.methods.extraction.parameters import Selection


@shared.with_options(Selection)
def command(
    result: Annotated[
        str, typer.Argument(metavar="RESULT", help="A result folder of --method extraction.")
    ],
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT", help="A folder, or a .csv or .parquet file."),
    ],
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Choose an extraction's communities again, without searching.

    An option that is left out stays as it was in RESULT.
    """
    summary = bigmlcd.refine(result, output=output, overwrite=overwrite, **options).summary
    if as_json:
        print_json(summary)
        return
    facts = detect.describe(summary)
    # Those of the search, which did not run again.
    del facts["Time"], facts["Peak memory"]
    say_facts(facts | {"Written to": output})
