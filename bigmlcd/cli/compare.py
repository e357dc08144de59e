"""`bigmlcd compare`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import print_json, say_facts
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import PartitionOptions
from bigmlcd.metrics.options import CompareOptions

_TABLE = "A result, a generated folder, or a table of node, layer, community."


@shared.with_options(CompareOptions, PartitionOptions, EngineOptions)
def command(
    first: Annotated[str, typer.Argument(metavar="A", help=_TABLE)],
    second: Annotated[str, typer.Argument(metavar="B", help="Another, such as the truth.")],
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Measure how far two partitions or covers agree."""
    summary = bigmlcd.compare(first, second, **options)
    if as_json:
        print_json(summary)
        return
    facts = {
        title: "{:,} in A, {:,} in B".format(*summary[key])
        for title, key in (
            ("Communities", "n_communities"),
            ("Rows", "n_rows"),
            ("Did not join", "n_unjoined_rows"),
        )
    }
    if summary["nmi"] is not None:
        for key in ("nmi", "ami"):
            by_layer = (
                f" (mean by layer: {summary[f'layer_{key}']:.4f})" if summary["layers"] else ""
            )
            facts[key.upper()] = f"{summary[key]:.4f}{by_layer}"
        facts["Accuracy"] = f"{summary['accuracy']:.4f}" + " or more" * (
            not summary["accuracy_is_exact"]
        )
    elif summary["overlapping"]:
        facts["NMI, AMI"] = "not defined, because communities overlap"
    for title, prefix in (("Match of nodes", ""), ("Match of state nodes", "state_")):
        if coverage := summary[f"{prefix}coverage"]:
            detail = "coverage of A {:.4f}, of B {:.4f}".format(*coverage)
            facts[title] = f"{summary[f'{prefix}match']:.4f} ({detail})"
    say_facts(facts)
