"""`bigmlcd detect`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.methods import bp, extraction, mapeq, mbo
from bigmlcd.cli.terminal import count, describe_sizes, print_json, say_facts

SEARCH = shared.group(
    "Search",
    seed=(int, "N", "The same seed gives the same result. Default: 0."),
    trials=(int, "N", "Search this many times, and keep the best."),
    initial=(str, "PARTITION", "Start from this result or table."),
    communities=(int, "N", "For bp, mpbtv and dgfm3: how many. Default: search for it."),
    symmetrize=(bool, "", "For a method that needs it: treat directed edges as undirected."),
)
CHECKPOINTS = shared.group(
    "Where it runs",
    resume=(bool, "", "Go on from the checkpoint beside the output, if there is one."),
    checkpoint_every=(float, "SECONDS", "Default: 30, or longer if writing one is slow."),
)
METHOD_OPTIONS = [*bp.OPTIONS, *mbo.OPTIONS, *mapeq.OPTIONS, *extraction.OPTIONS]
_DESCRIBERS = {
    "bp": bp.describe,
    "mpbtv": mbo.describe,
    "dgfm3": mbo.describe,
    "mapeq": mapeq.describe,
    "extraction": extraction.describe,
}


@shared.with_options(
    shared.READING,
    shared.MODEL,
    SEARCH,
    METHOD_OPTIONS,
    shared.WHERE,
    CHECKPOINTS,
    shared.OVERWRITE,
)
def command(
    source: shared.Input,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT", help="A folder, or a .csv or .parquet file."),
    ],
    method: Annotated[
        str, typer.Option(metavar="NAME", help="leiden, bp, mpbtv, dgfm3, mapeq or extraction.")
    ] = "leiden",
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Find the communities of a network."""
    summary = bigmlcd.detect(source, method, output=output, **options).summary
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
    if summary["method"] in _DESCRIBERS:
        facts |= _DESCRIBERS[summary["method"]](summary)
    if found := summary.get("estimated"):
        values = ", ".join(
            f"{name} {found[name]:.4g}" for name in ("gamma", "omega") if name in found
        )
        facts["Estimated"] = values + ("" if found["converged"] else " (did not settle)")
    if "events" in summary:
        facts["Changes"] = ", ".join(f"{n:,} {event}" for event, n in summary["events"].items())
    facts["Time"] = f"{summary['total_seconds']:.1f} s ({summary['solve_seconds']:.1f} s solving)"
    facts["Peak memory"] = format_size(summary["peak_memory_bytes"])
    return facts
