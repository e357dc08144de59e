"""The order of layers, and their names in the type that the user gave them."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, pairwise

import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.format.dates import DATE_ORDERS, parse_date, readings
from bigmlcd.store.format.sequences import order_sequence

ONLY_LAYER = "0"
MAX_LAYERS = 100_000
#: The attribute of a network whose layers are in an order that the user or the input stated.
ORDER_GIVEN = "layer_order_given"

_MISSING = ("NA", "N/A", "#N/A", "<NA>", "nan", "NaN", "NaT", "null", "NULL", "None")


def order_layers(
    found: Sequence[str], declared: Sequence[str], chosen: Sequence[str] | None
) -> list[str]:
    """Keep an order that is given. Else use the names' own order, or that of first appearance."""
    names = list(dict.fromkeys([*declared, *found]))
    check_layer_count(len(names))
    if chosen is not None:
        return _check_order(list(chosen), names)
    warn_of_lookalikes("layers", find_lookalikes(names, fold))
    if len(names) > 1 and (missing := [name for name in names if name in _MISSING]):
        log.warning("A layer is named %r. If that marks a missing value, fill it in.", missing[0])
    if declared or not names:
        return names
    if (order := _order_numbers(names) or _order_dates(names) or order_sequence(names)) is None:
        _warn_of_an_odd_one(names)
    return order or names


def is_in_own_order(names: Sequence[str]) -> bool:
    """Tell whether the names are ascending numbers, dates or the like."""
    return len(names) < 2 or list(names) == (_order_numbers(names) or order_sequence(names))


def check_layer_count(n_layers: int) -> None:
    if n_layers > MAX_LAYERS:
        raise InputError(
            f"The input has more than {MAX_LAYERS:,} layers, which is the limit. Check the layer "
            "column (--columns), or cut times into layers with --period."
        )


def find_layer(name: object, layers: Sequence[str], where: str) -> int:
    """Return a layer's number, or explain that `where` names a layer that does not exist."""
    if str(name) in layers:
        return layers.index(str(name))
    close = difflib.get_close_matches(str(name), layers[:10_000], 1)
    mend = f"Did you mean {close[0]!r}?" if close else f"The layers are {list_some(layers)}."
    raise InputError(f"{where}: there is no layer {str(name)!r}. {mend}")


def as_seen(name: str) -> str:
    """Give one spelling to names that a reader would not tell apart, and to 3 and 3.0."""
    return re.sub(r"^(\d+)\.0+$", r"\1", unicodedata.normalize("NFKC", name).strip())


def fold(name: str) -> str:
    return as_seen(name).casefold().rstrip(".")


def find_lookalikes(names: Iterable[str], key: Callable[[str], str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(key(name), name)) != name:
            return other, name
    return None


def warn_of_lookalikes(what: str, pair: tuple[str, str] | None) -> None:
    if pair:
        log.warning("%a and %a are two %s. If they are one, spell them alike.", *pair, what)


def list_some(names: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def describe_type(name_type: pa.DataType) -> str:
    """Name a type so that `typed_names` can restore it; what it cannot restore stays text."""
    if pa.types.is_integer(name_type):
        return "int64"
    checks = (pa.types.is_floating, pa.types.is_date, pa.types.is_timestamp, pa.types.is_boolean)
    return str(name_type) if any(check(name_type) for check in checks) else "string"


def typed_names(names: Sequence[str], type_name: str) -> pa.Array:
    text = from_strings(names)
    if ", tz=" in type_name:
        unit, zone = type_name.removeprefix("timestamp[").removesuffix("]").split(", tz=")
        return text.cast(pa.timestamp(unit, zone))
    try:
        return text.cast(pa.type_for_alias(type_name))
    except pa.ArrowInvalid:  # Integers beyond 64 bits.
        return text.cast(pa.string())


def as_text(names: pa.Array) -> list[str]:
    return list(names.cast(TEXT).to_pylist())


def _check_order(chosen: list[str], names: list[str]) -> list[str]:
    known, seen = set(names), set()
    for name in chosen:
        if name not in known:
            find_layer(name, names, "--layer-order")
        if name in seen:
            raise InputError(f"--layer-order names {name!r} twice. Name each layer once.")
        seen.add(name)
    if missing := [name for name in names if name not in seen]:
        raise InputError(f"--layer-order leaves out {list_some(missing)}. Name every layer.")
    return chosen


def _number(name: str) -> float:
    number = int(name) if name.lstrip("-").isdigit() else float(name)
    if "_" in name or (isinstance(number, float) and not math.isfinite(number)):
        raise ValueError(name)
    return number


def _is_number_or_date(name: str) -> bool:
    return name.isdecimal() or any(parse_date(name, order) for order in DATE_ORDERS)


def _order_numbers(names: Sequence[str]) -> list[str] | None:
    try:
        return sorted(names, key=lambda name: (_number(name), name))
    except ValueError:
        return None


def _warn_of_an_odd_one(names: list[str]) -> None:
    odd = list(islice((name for name in names if not _is_number_or_date(name)), 2))
    if len(odd) == 1 and len(names) > 3:
        log.warning(
            "The layer %r alone is no number or date, so layers are in order of appearance.", odd[0]
        )


def _order_dates(names: list[str]) -> list[str] | None:
    found = [dict(zip(names, dates, strict=True)) for dates in readings(names)]
    if not found:
        return None
    order, *others = (sorted(names, key=lambda name: (dates[name], name)) for dates in found)
    if others and others[0] != order:
        name = next(a for a, b in zip(order, others[0], strict=True) if a != b)
        raise InputError(
            f"The layer {name!r} is a date that can be read in two ways, which order the layers "
            "differently. Give --date-order dmy or --date-order mdy."
        )
    if same := [pair for pair in pairwise(order) if found[0][pair[0]] == found[0][pair[1]]]:
        log.warning("The layers %r and %r are one date. --period day merges them.", *same[0])
    return order
