"""Sort keyword options into those for reading, for where a job runs, and for a method."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast

from bigmlcd.engine.runtime import Where
from bigmlcd.errors import InputError


class Reading(TypedDict, total=False):
    """How to read an input that is not yet a network."""

    format: str | None
    columns: Mapping[str, str] | str | None
    nodes: Any
    directed: bool
    duplicates: str | None
    layer_order: Sequence[Any] | str | None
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
