"""The parameter values that a scan runs."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.scans.options import AXES, SECOND_OMEGA

MOST_POINTS = 10_000

#: The values of an option that is scanned without being asked for.
DEFAULT_AXES = {
    "gamma": (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0),
    "omega": (0.03, 0.1, 0.3, 1.0, 3.0),
    SECOND_OMEGA: (0.03, 0.1, 0.3, 1.0, 3.0),
    "relax_rate": (0.01, 0.05, 0.1, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0),
}


@dataclass(frozen=True)
class Grid:
    """Each axis ascends. Points are numbered with the last axis running fastest."""

    axes: dict[str, list[float]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def points(self) -> list[dict[str, float]]:
        return [
            dict(zip(self.axes, values, strict=True))
            for values in itertools.product(*self.axes.values())
        ]

    def neighbours(self, point: int) -> Iterator[int]:
        stride = 1
        for length in reversed(self.shape):
            place = point // stride % length
            yield from (point + step * stride for step in (-1, 1) if 0 <= place + step < length)
            stride *= length


def take_axes(options: dict[str, Any]) -> dict[str, list[float]]:
    """Move the options with several values out of `options`. One with a single value stays."""
    axes = {}
    for name in AXES:
        if name in options and not isinstance(options[name], Mapping):
            values = _parse_values(options.pop(name), f"--{name.replace('_', '-')}")
            if len(values) == 1:
                options[name] = values[0]
            else:
                axes[name] = values
    if (n_points := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"The grid has {n_points:,} points. Give at most {MOST_POINTS:,}.")
    return axes


def point_name(point: Mapping[str, float]) -> str:
    return "_".join(f"{name}-{repr(value).removesuffix('.0')}" for name, value in point.items())


def _parse_values(given: Any, option: str) -> list[float]:
    try:
        if isinstance(given, str):
            given = _spaced(*given.split(":")) if ":" in given else given.split(",")
        values = sorted({float(value) for value in (given if np.iterable(given) else [given])})
    except (TypeError, ValueError):
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(
            f"{option} takes numbers, as in 0.5,1,2, or FROM:TO:COUNT, as in 0:2:5, or "
            f"FROM:TO:COUNT:log above 0, as in 0.01:10:4:log; not {given!r}."
        )
    return values


def _spaced(start: str, stop: str, count: str, scale: str | None = None) -> list[float]:
    ends = float(start), float(stop)
    if scale not in (None, "log") or (scale and min(ends) <= 0) or not math.isfinite(sum(ends)):
        raise ValueError(scale)
    if not 2 <= int(count) <= MOST_POINTS:
        raise ValueError(count)
    values = (np.geomspace if scale else np.linspace)(*ends, int(count))
    # Rounded, so that a value can be typed as it is shown.
    return [float(f"{value:.6g}") for value in values]
