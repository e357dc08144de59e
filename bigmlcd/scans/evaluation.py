"""The table of a scan: each run's measures, and its agreement with the runs next to it."""

from functools import cache
from statistics import fmean
from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.labels import PartitionSource
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.metrics.comparison import compare_tables
from bigmlcd.report.digest import community_totals
from bigmlcd.result import Result, as_partition, load_result
from bigmlcd.scans.grid import Grid
from bigmlcd.scans.stability import Region, stable_regions
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.network import Network

# The keys of a run's summary that go in the table, if the method has them.
_MEASURES = (
    "modularity",
    "codelength",
    "n_communities",
    "mean_entropy",
    "free_energy",
    "n_sweeps",
    "significant",
)
# The keys of a comparison with known classes that go in it.
_SCORES = ("ami", "nmi", "layer_ami", "layer_nmi")


def open_classes(engine: Engine, classes: Any, network: Network) -> PartitionSource | None:
    if classes is None:
        return None
    return open_partition(as_partition(classes), piece_rows(engine.plan), network)


def score_against(engine: Engine, result: Result, classes: PartitionSource) -> dict[str, Any]:
    """Compare a run with known classes, on the state nodes that have one."""
    found = open_partition(as_partition(result), piece_rows(engine.plan))
    comparison = compare_tables(engine, found, classes, "arithmetic")
    if comparison["overlapping"]:
        raise InputError(f"--classes: {classes.name} gives a node several classes. Keep one each.")
    if comparison["ami"] is None:
        raise InputError(
            f"--classes: no row of {classes.name} names a node of the network. "
            "Check that both use the same node and layer names."
        )
    return comparison


def evaluate(
    engine: Engine,
    url: str,
    grid: Grid,
    places: list[str],
    least: float,
    classes: PartitionSource | None,
) -> dict[str, Any]:
    """Measure the saved runs, which are at `places` under `url`."""

    @cache
    def compare(*pair: int) -> float:
        tables = (open_partition(f"{url}/{places[p]}", piece_rows(engine.plan)) for p in pair)
        return float(compare_tables(engine, next(tables), next(tables), "arithmetic")["ami"])

    def agreement(first: int, second: int) -> float:
        return compare(*sorted((first, second)))

    rows = []
    for number, (point, place) in enumerate(zip(grid.points(), places, strict=True)):
        with progress.stage(f"agreement of point {number + 1} of {len(places)}"):
            mean = fmean(agreement(number, other) for other in grid.neighbours(number))
        result = load_result(f"{url}/{place}")
        rows.append(point | _measure(result) | {"agreement": mean})
        if classes is not None:
            comparison = score_against(engine, result, classes)
            rows[-1] |= {key: comparison[key] for key in _SCORES}
            if number == 0 and (n_left_out := comparison["n_unjoined_rows"][0]):
                progress.log.warning(
                    "%s has no class for %s state nodes. They are not scored.",
                    classes.name,
                    f"{n_left_out:,}",
                )
    regions = stable_regions(grid, agreement, [not row["trivial"] for row in rows], least)
    region_of = {p: number for number, region in enumerate(regions, 1) for p in region.points}
    return {
        "min_agreement": least,
        "regions": [_describe_region(region, grid, rows, places) for region in regions],
        "points": [
            row | {"region": region_of.get(number), "result": places[number]}
            for number, row in enumerate(rows)
        ],
    }


def _measure(result: Result) -> dict[str, Any]:
    summary, counts = result.summary, community_totals(result)
    shares = counts[counts > 0] / counts.sum()
    # Runs agree perfectly where all is one community, or nothing is joined.
    is_trivial = shares.max() > 0.99 or 2 * len(shares) > counts.sum()
    return {
        "seed": summary["parameters"]["seed"],
        **{key: summary[key] for key in _MEASURES if key in summary},
        "entropy": float(shares @ np.log2(1 / shares)),
        "converged": summary["converged"],
        "trivial": bool(is_trivial) or summary.get("significant") is False,
    }


def _describe_region(
    region: Region, grid: Grid, rows: list[dict[str, Any]], places: list[str]
) -> dict[str, Any]:
    values = {name: [rows[point][name] for point in region.points] for name in grid.axes}
    return {
        "n_points": len(region.points),
        "span": {name: [min(found), max(found)] for name, found in values.items()},
        "agreement": region.agreement,
        "centre": {name: rows[region.centre][name] for name in grid.axes},
        "n_communities": rows[region.centre]["n_communities"],
        "result": places[region.centre],
    }
