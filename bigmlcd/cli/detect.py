"""`bigmlcd detect`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.methods import describe_method
from bigmlcd.cli.terminal import count, describe_sizes, print_json, say_facts
from bigmlcd.engine.options import CheckpointOptions, EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.methods.registry import METHODS


@shared.with_options(ReadOptions, METHODS, EngineOptions, CheckpointOptions)
def command(
    source: shared.Input,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT", help="A folder, or a .csv or .parquet file."),
    ],
    method: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")
    ] = "leiden",
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Find the communities of a network."""
    summary = bigmlcd.detect(source, method, output=output, overwrite=overwrite, **options).summary
    if as_json:
        print_json(summary)
    else:
        say_facts(describe(summary) | {"Written to": output})


def describe(summary: dict[str, Any]) -> dict[str, object]:
    from bigmlcd.engine.plan import format_size

    largest = ", ".join(f"{size:,}" for size in summary["largest_communities"][:5])
    facts: dict[str, object] = {
        "Network": f"{describe_sizes(summary)}, {count(summary['n_states'], 'state node')}",
        "Method": summary["method"] + ("" if summary["converged"] else " (did not converge)"),
        "Communities": f"{summary['n_communities']:,}"
        + (f" (largest: {largest})" if largest else ""),
    }
    if summary.get("modularity") is not None:
        facts["Modularity"] = f"{summary['modularity']:.6f}"
    facts |= describe_method(summary)
    if "events" in summary:
        facts["Changes"] = ", ".join(f"{n:,} {event}" for event, n in summary["events"].items())
    facts["Time"] = f"{summary['total_seconds']:.1f} s ({summary['solve_seconds']:.1f} s solving)"
    facts["Peak memory"] = format_size(summary["peak_memory_bytes"])
    return facts
