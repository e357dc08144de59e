"""`bigmlcd scan`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import count, print_json, say, say_facts, say_table
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.scans.options import ScanOptions, method_entries

_TITLES = {
    "modularity": "modularity",
    "codelength": "code length",
    "n_communities": "communities",
    "entropy": "entropy",
    "mean_entropy": "uncertainty",
    "agreement": "agreement",
    "region": "region",
}
_MOST_ROWS, _MOST_REGIONS = 60, 5


@shared.with_options(ScanOptions, ReadOptions, method_entries(), EngineOptions)
def command(
    source: shared.Input,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="A folder.")],
    method: Annotated[
        str, typer.Option(metavar="NAME", help="leiden, bp, mpbtv, dgfm3 or mapeq.")
    ] = "leiden",
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Run a method over a grid of parameters, and find where its communities are stable."""
    summary = bigmlcd.scan(source, method, output=output, overwrite=overwrite, **options).summary
    if as_json:
        print_json(summary)
        return
    if len(points := summary["points"]) <= _MOST_ROWS:
        keys = [key for key in _TITLES if key in points[0]]
        say_table(
            [*summary["grid"], *(_TITLES[key] for key in keys)],
            [[f"{p[a]:g}" for a in summary["grid"]] + [_cell(p, k) for k in keys] for p in points],
        )
        say()
    say_facts(_describe_regions(summary, output.rstrip("/")) | {"Written to": output})


def _cell(point: dict[str, Any], key: str) -> object:
    if key == "region":
        return "trivial" if point["trivial"] else str(point[key] or "")
    return f"{point[key]:.4f}" if isinstance(point[key], float) else point[key]


def _describe_regions(summary: dict[str, Any], output: str) -> dict[str, object]:
    if not (regions := summary["regions"]):
        return {
            "No stable region": "neighbouring runs disagree, or are trivial. Try a finer or wider "
            "grid, or more --trials; or the network has no clear communities."
        }
    facts: dict[str, object] = {}
    for number, region in enumerate(regions[:_MOST_REGIONS], 1):
        spans = ", ".join(
            f"{name} {low:g}" + f" to {high:g}" * (high > low)
            for name, (low, high) in region["span"].items()
        )
        facts[f"Stable region {number}"] = (
            f"{region['n_communities']:,} communities in {count(region['n_points'], 'run')} "
            f"({spans}), AMI {region['agreement']:.3f} or more"
        )
    centre = (f"--{k.replace('_', '-')} {v:g}" for k, v in regions[0]["centre"].items())
    return facts | {"Try": f"{' '.join(centre)}, whose result is {output}/{regions[0]['result']}"}
