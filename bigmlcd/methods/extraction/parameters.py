"""The options of `--method extraction`, and those of them that `refine` can change afterwards."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import check_choice, check_count
from bigmlcd.metrics.model import non_negative


@dataclass(frozen=True)
class Selection:
    """Which candidates become communities."""

    #: A number from 0 to 1, or "stable" for the paper's rule.
    overlap: float | str = 0.5
    overlap_measure: str = "cells"
    min_size: int = 3
    #: A score, or "auto" for one well above those of the rewired network.
    min_score: float | str = "auto"

    def __post_init__(self) -> None:
        for name, kind in (("overlap", float), ("min_size", int), ("min_score", float)):
            object.__setattr__(self, name, _parsed(getattr(self, name), kind))
        overlap = self.overlap
        is_share = isinstance(overlap, Real) and not isinstance(overlap, bool)
        if overlap != "stable" and not (is_share and 0 <= float(overlap) <= 1):
            raise InputError(f"--overlap is a number from 0 to 1, or stable; not {overlap!r}.")
        check_choice(self.overlap_measure, "--overlap-measure", ("cells", "jaccard"))
        check_count(self.min_size, "--min-size", least=2)
        if self.min_score != "auto":
            non_negative(self.min_score, "--min-score, unless it is auto,")


@dataclass(frozen=True)
class ExtractionParameters(Selection):
    #: About how many neighbourhoods to start from, "all", or "auto" for a bounded effort.
    seeds: int | str = "auto"
    seed: int = 0
    presence: str = "active"
    symmetrize: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "seeds", _parsed(self.seeds, int))
        if self.seeds not in ("all", "auto"):
            check_count(self.seeds, "--seeds, unless it is all or auto,")
        check_count(self.seed, "--seed", least=0)
        check_choice(self.presence, "--presence", ("active", "all"))


def _parsed(value: object, kind: type[float]) -> object:
    """An option that takes a number or a word comes from the command line as text."""
    if isinstance(value, np.generic):
        return value.item()
    with suppress(ValueError):
        return kind(value) if isinstance(value, str) else value
    return value
