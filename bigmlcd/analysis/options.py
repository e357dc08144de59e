"""The options of `analyse`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option

TABLES = ("nodes", "states", "communities", "links", "allegiance")


def _check_nodes(given: Any, flag: str) -> tuple[str, ...]:
    """Take names, text with commas between them as in CSV, or a .txt file with one on each line."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.endswith(".txt")):
        try:
            lines = Path(given).read_text(encoding="utf-8-sig").split("\n")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{flag} {given} cannot be read as UTF-8 text: {error}") from None
        given = [line for line in lines if line]
    elif isinstance(given, str):
        given = kinds.LAYER_NAMES.check(given, flag) if given else []
    if not isinstance(given, Iterable) or not (names := tuple(map(str, given))):
        raise InputError(f"{flag} takes one or more nodes, as in ann,bob, or a .txt file of them.")
    return names


@dataclass(frozen=True)
class AnalysisOptions(Options):
    title = "Analysis"

    network: Any = option(
        None,
        kinds.path("INPUT"),
        "The network, for the columns that need edges.",
        by_default="the result's input, unless that is a URL",
    )
    among: tuple[str, ...] | None = option(
        None,
        kinds.Kind("A,B,...|FILE.txt", _check_nodes),
        "The nodes to compare in allegiance: their names, or a file with one on each line.",
        by_default="all, if they are few",
    )
    exact: bool = option(
        False, kinds.SWITCH, "In .csv and .tsv, put no apostrophe before names such as =1+1."
    )


class AnalysisKeywords(TypedDict, total=False):
    network: Any
    among: Iterable[Any] | str | os.PathLike[str] | None
    exact: bool
