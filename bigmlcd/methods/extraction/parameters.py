"""The options of `--method extraction`, and those of them that `refine` can change afterwards."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import ModelParameters, SearchParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option, option_of


def _check_overlap(value: Any, flag: str) -> float | str:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1:
        return float(value)
    if value != "stable":
        raise InputError(f"{flag} is a number from 0 to 1, or stable; not {value!r}.")
    return "stable"


def _check_seeds(value: Any, flag: str) -> Any:
    if not (isinstance(value, str) and value.endswith("%")):
        return kinds.whole().or_words("all", "auto").or_text().check(value, flag)
    if not re.fullmatch(r"\d*\.?\d+%", value) or not 0 < float(value[:-1]) <= 100:
        raise InputError(f"{flag} as a share is above 0% and at most 100%, not {value!r}.")
    return value


@dataclass(frozen=True)
class Selection(Options):
    """Which candidates become communities."""

    title = "extraction"

    overlap: float | str = option(
        0.5,
        kinds.Kind("SHARE|stable", _check_overlap, kinds.parse_number).or_text(),
        "The most that two communities may overlap; stable is the paper's rule.",
    )
    overlap_measure: str = option(
        "cells",
        kinds.choice("cells", "jaccard"),
        "Shared node-layer cells, or the paper's measure.",
    )
    overlap_with: str = option(
        "kept",
        kinds.choice("kept", "all"),
        "Which better candidates count: those kept, or all, as in the authors' software.",
    )
    min_size: int = option(3, kinds.whole(2).or_text(), "The fewest nodes of a community.")
    min_score: float | str = option(
        "auto",
        kinds.NON_NEGATIVE.or_words("auto").or_text(),
        "The least score; auto is well above a rewired network's.",
    )


class SelectionKeywords(TypedDict, total=False):
    overlap: float | str | None
    overlap_measure: str | None
    overlap_with: str | None
    min_size: int | None
    min_score: float | str | None


@dataclass(frozen=True)
class ExtractionParameters(Selection):
    seeds: int | str = option(
        "auto",
        kinds.Kind("N|SHARE%|all|auto", _check_seeds),
        "About how many neighbourhoods to search from, or what share; auto bounds the effort.",
    )
    seed: int = option_of(SearchParameters, "seed")
    presence: str = option_of(ModelParameters, "presence")
    symmetrize: bool = option_of(SearchParameters, "symmetrize")


class ExtractionKeywords(SelectionKeywords, total=False):
    seeds: int | str | None
    seed: int | None
    presence: str | None
    symmetrize: bool
