"""`bigmlcd run`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.detect import describe
from bigmlcd.cli.terminal import count, print_json, say, say_facts
from bigmlcd.engine.options import EngineOptions


@shared.with_options(EngineOptions)
def command(
    job: Annotated[str, typer.Argument(metavar="JOB.toml", help="The job file.")],
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Import, detect and export from one file. Running it twice is harmless."""
    done = bigmlcd.run_job(job, **options)
    if as_json:
        print_json(done)
        return
    say(f"Imported {count(len(done['imported']), 'file')}.")
    if "summary" in done:
        say_facts(describe(done["summary"]))
