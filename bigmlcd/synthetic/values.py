"""The values that each option of the generators may take."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

from bigmlcd.errors import InputError
from bigmlcd.store.format.layers import MAX_LAYERS

Check = Callable[[Any, str], Any]


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def checked(name: str, value: Any) -> Any:
    """Return an option's value in its plain type, or refuse it."""
    return _CHECKS[name](value, flag(name)) if name in _CHECKS else value


def _whole(least: int, most: float = 2**31 - 2) -> Check:
    def check(value: Any, option: str) -> int:
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not least <= int(value) <= most
        ):
            span = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
            raise InputError(f"{option} must be a whole number, {span}, not {value!r}.")
        return int(value)

    return check


def _number(span: str, holds: Callable[[float], bool]) -> Check:
    def check(value: Any, option: str) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(float(value)):
            raise InputError(f"{option} must be {span}, not {value!r}.")
        return float(value)

    return check


def _list(parse: type, item: Check) -> Check:
    def check(value: Any, option: str) -> tuple[Any, ...]:
        try:
            items = [*map(parse, value.split(","))] if isinstance(value, str) else value
        except ValueError:
            raise InputError(
                f"{option} takes numbers with commas between, not {value!r}."
            ) from None
        items = items if isinstance(items, Iterable) else [items]
        return tuple(item(one, f"Each of {option}") for one in items)

    return check


def _pairs(value: Any, option: str) -> str:
    if value not in ("all", "adjacent"):
        raise InputError(f"{option} is all or adjacent, not {value!r}.")
    return str(value)


_PROBABILITY = _number("from 0 to 1", lambda x: 0 <= x <= 1)
_POSITIVE = _number("a finite number above 0", lambda x: 0 < x < math.inf)
_RATE = _number("a finite number, 0 or more", lambda x: 0 <= x < math.inf)
_CHECKS: dict[str, Check] = {
    name: check
    for names, check in {
        "seed": _whole(0, math.inf),
        "n_nodes community_size": _whole(2),
        "n_layers": _whole(1, MAX_LAYERS),
        "communities updates layer_groups n_times modes community_layers": _whole(1),
        "noise_layers shared_nodes": _whole(0),
        "copy_probability change_probability temporal_share death_rate": _PROBABILITY,
        "mixing epsilon p_in p_out p_noise": _PROBABILITY,
        "community_presence": _number("above 0 and at most 1", lambda x: 0 < x <= 1),
        "concentration": _number("above 0", lambda x: x > 0),
        "min_degree max_degree mean_degree": _POSITIVE,
        "birth_rate interlayer_ratio": _RATE,
        "exponent": _number("from 0 to 20", lambda x: 0 <= x <= 20),
        "change_points": _list(int, _whole(0)),
        "shares": _list(float, _POSITIVE),
        "interlayer_pairs": _pairs,
        "directed": lambda value, _: bool(value),
    }.items()
    for name in names.split()
}
