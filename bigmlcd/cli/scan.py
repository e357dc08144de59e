"""`bigmlcd scan`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import count, print_json, say, say_facts, say_table
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import flag
from bigmlcd.scans.options import ScanOptions, method_entries

_TITLES = {
    "modularity": "modularity",
    "codelength": "code length",
    "n_communities": "communities",
    "entropy": "entropy",
    "mean_entropy": "uncertainty",
    "n_sweeps": "sweeps",
    "agreement": "agreement",
    "ami": "AMI with classes",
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
    facts = _describe_regions(summary, output.rstrip("/"))
    if "ami" in points[0]:
        best = max(points, key=lambda point: point["ami"])
        where = _as_flags({name: best[name] for name in summary["grid"]})
        facts["Closest to the classes"] = f"{where}, with AMI {best['ami']:.3f}"
    say_facts(facts | {"Written to": output})


def _as_flags(point: dict[str, float]) -> str:
    return " ".join(f"{flag(name)} {value:g}" for name, value in point.items())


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
    centre = _as_flags(regions[0]["centre"])
    return facts | {"Try": f"{centre}, whose result is {output}/{regions[0]['result']}"}
