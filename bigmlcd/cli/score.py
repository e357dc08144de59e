"""`bigmlcd score`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.methods.mapeq import describe_codelength
from bigmlcd.cli.terminal import describe_sizes, print_json, say_facts
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.methods.score_parameters import ScoreParameters


@shared.with_options(ReadOptions, ScoreParameters, EngineOptions)
def command(
    source: shared.Input,
    partition: Annotated[
        str,
        typer.Argument(metavar="PARTITION", help="A result, or a table of node, layer, community."),
    ],
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Give the modularity and the code length of any partition."""
    summary = bigmlcd.score(source, partition, **options)
    if as_json:
        print_json(summary)
        return
    facts = {
        "Network": describe_sizes(summary),
        "Communities": f"{summary['n_communities']:,}",
        "Modularity": f"{summary['modularity']:.6f}",
        "Code length": describe_codelength(summary),
    }
    say_facts(facts)
