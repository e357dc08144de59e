"""`bigmlcd generate`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import describe_sizes, print_json, say_facts
from bigmlcd.engine.options import EngineOptions
from bigmlcd.synthetic.options import Parameters, ShardOptions


@shared.with_options(Parameters, ShardOptions, EngineOptions)
def command(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="multiplex, block-multiplex, temporal, temporal-multiplex, custom or given; "
            "or a preset: dsbm, msbm, embedded, overlapping or modes.",
        ),
    ],
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="DIR", help="Gets network.zarr and truth.parquet."),
    ],
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Generate a network with planted communities."""
    network, truth = bigmlcd.generate(model, output, overwrite=overwrite, **options)
    summary = truth.summary
    if as_json:
        print_json(summary)
        return
    facts = {"Network": describe_sizes(summary)} if network else {}
    facts["Communities"] = f"{summary['n_communities']:,} planted by the {model} model"
    facts["Time"] = f"{summary['total_seconds']:.1f} s"
    say_facts(facts | {"Written to": output})
