"""Sort keyword options into those for reading, for where a job runs, and for a method."""

import codecs
import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict, cast

from bigmlcd.engine.runtime import Where
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions, TextOptions
from bigmlcd.formats.tables.columns import parse_pairs
from bigmlcd.formats.tables.periods import PERIODS
from bigmlcd.store.format.dates import DATE_ORDERS

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Reading(TypedDict, total=False):
    """How to read an input that is not yet a network."""

    format: str | None
    columns: Mapping[str, str] | str | None
    nodes: Any
    directed: bool
    duplicates: str | None
    layer_order: Sequence[Any] | str | None
    layers: Sequence[Any] | str | None
    period: str | None
    date_order: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    sheet: str | None
    variable: str | None
    shard_size: int | None
    neighbours: int | Sequence[int] | str | None
    metric: str | None
    max_authors: int | None


class ReadingAndWhere(Reading, Where, total=False):
    pass


def split_options(options: Mapping[str, Any]) -> tuple[Reading, Where, dict[str, Any]]:
    """An option that is None is as if left out."""
    rest = {name: value for name, value in options.items() if value is not None}
    reading = {name: rest.pop(name) for name in Reading.__annotations__ if name in rest}
    where = {name: rest.pop(name) for name in Where.__annotations__ if name in rest}
    return cast(Reading, reading), cast(Where, where), rest


def refuse_options(function: str, options: Mapping[str, Any]) -> None:
    if options:
        raise InputError(f"{function} has no option {', '.join(map(repr, options))}.")


def read_options(reading: Reading) -> ReadOptions:
    columns, decimal = reading.get("columns") or {}, reading.get("decimal")
    _check_choice("--period", reading.get("period"), [*PERIODS])
    _check_choice("--date-order", reading.get("date_order"), DATE_ORDERS)
    if decimal not in _DECIMALS:
        _check_choice("--decimal", decimal, ("point", "comma"))
    return ReadOptions(
        format=reading.get("format"),
        columns=parse_pairs(columns, "--columns") if isinstance(columns, str) else columns,
        nodes=reading.get("nodes"),
        directed=bool(reading.get("directed")),
        neighbours=_counts(reading.get("neighbours")),
        metric=reading.get("metric"),
        max_authors=reading.get("max_authors"),
        text=TextOptions(
            _encoding(reading.get("encoding")),
            _delimiter(reading.get("delimiter")),
            _DECIMALS.get(decimal or ""),
        ),
        layers=layer_list(reading.get("layers"), "--layers"),
        period=reading.get("period"),
        date_order=reading.get("date_order"),
        sheet=reading.get("sheet"),
        variable=reading.get("variable"),
    )


def layer_list(given: Sequence[Any] | str | None, option: str) -> tuple[str, ...] | None:
    """In text, a name that holds a comma is quoted, as in CSV."""
    if given is None:
        return None
    if isinstance(given, str):
        rows = csv.reader([given.replace("\n", " ").replace("\r", " ")], skipinitialspace=True)
        given = [name.strip() for name in next(rows)]
    if not isinstance(given, Iterable) or not (names := tuple(map(str, given))):
        raise InputError(f"{option} takes one or more layers, as in work,lunch.")
    return names


def _check_choice(option: str, given: str | None, choices: Sequence[str]) -> None:
    if given is not None and given not in choices:
        raise InputError(f"{option} is {' or '.join(choices)}, not {given!r}.")


def _encoding(given: str | None) -> str | None:
    if given is None:
        return None
    try:
        "".encode(given)
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding takes a name such as cp1252 or utf-8, not {given!r}."
        ) from None
    return codecs.lookup(given).name.removesuffix("-sig")


def _delimiter(given: str | None) -> str | None:
    if given is None or given in _DELIMITERS:
        return _DELIMITERS.get(given or "")
    if len(given) != 1 or given == '"' or not (given == "\t" or " " <= given <= "~"):
        raise InputError(f"--delimiter is one character, or tab or space; not {given!r}.")
    return given


def _counts(given: int | Sequence[int] | str | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    items = given if isinstance(given, list | tuple) else str(given).split(",")
    if not all(str(item).strip().isdecimal() and int(item) > 0 for item in items):
        raise InputError(f"--neighbours takes counts, as in 10 or 40,10; not {given!r}.")
    return tuple(map(int, items))
