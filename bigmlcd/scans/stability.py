"""Where on a grid the communities hardly depend on the parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bigmlcd.scans.grid import Grid

Agreement = Callable[[int, int], float]


class Region(NamedTuple):
    """Neighbouring points, each of which agrees with `centre` by `agreement` or more."""

    centre: int
    points: list[int]
    agreement: float


def stable_regions(
    grid: Grid, agreement: Agreement, eligible: Sequence[bool], least: float
) -> list[Region]:
    """Grow regions from the points that agree most with their neighbours; largest first.

    A point is compared with the centre, not with the point next to it: a chain of small changes
    can join two partitions that have nothing in common.
    """
    free = {point for point, is_eligible in enumerate(eligible) if is_eligible}

    def support(point: int) -> float:
        values = (agreement(point, other) for other in grid.neighbours(point) if other in free)
        return sum(value for value in values if value >= least)

    def off_centre(point: int) -> float:
        return abs(point - (len(eligible) - 1) / 2)

    regions = []
    while free:
        centre = max(sorted(free), key=lambda point: (support(point), -off_centre(point)))
        if not support(centre):
            break
        points = [centre]
        free.remove(centre)
        for point in points:  # It grows on the way.
            for other in grid.neighbours(point):
                if other in free and agreement(centre, other) >= least:
                    free.remove(other)
                    points.append(other)
        regions.append(Region(centre, points, min(agreement(centre, p) for p in points[1:])))
    return sorted(regions, key=lambda region: (-len(region.points), -region.agreement))
