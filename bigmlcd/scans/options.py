"""The options of `scan` that are not those of its method."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.methods.registry import METHODS
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, declared, option
from bigmlcd.options.listing import Entry, entries

#: The one axis that is no option of a method: the scan adds it into the method's coupling.
SECOND_OMEGA = "second_omega"
#: The options that a scan can run over, and their help there.
AXES = {
    "gamma": "Resolutions: 0.5,1,2 or FROM:TO:COUNT or FROM:TO:COUNT:log.",
    "omega": "Strengths of the coupling.",
    SECOND_OMEGA: "Strengths of the second coupling.",
    "beta": "Inverse temperatures, for bp.",
    "relax_rate": "Relax rates, for mapeq.",
}


@dataclass(frozen=True)
class ScanOptions(Options):
    title = "Grid"

    second_coupling: Any = option(
        None,
        kinds.path("FILE", "categorical", "ordinal"),
        "A coupling that is added to --coupling, with a strength of its own.",
    )
    n_times: int | None = option(
        None,
        kinds.whole(2),
        "The layers are this many times, each with the same kinds of edge: --omega couples the "
        "kinds at one time, and --second-omega a kind's successive times.",
    )
    classes: Any = option(
        None, kinds.PARTITION, "Score every run against these known classes; no label changes."
    )
    min_agreement: float = option(
        0.9,
        kinds.number("above 0 and at most 1", lambda x: 0 < x <= 1, "AMI"),
        "How well the runs of a stable region agree with its centre.",
    )
    resume: bool = option(
        False, kinds.SWITCH, "Keep the runs that the output holds, and go on.", title="Output"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.second_coupling is not None and self.n_times is not None:
            raise InputError("--n-times sets both couplings. Leave out --second-coupling.")

    @property
    def side_file(self) -> Any:
        """One of the files that these options name, if they name any."""
        words = declared(ScanOptions)["second_coupling"].kind.words
        paths = (
            x for x in (self.classes, self.second_coupling) if isinstance(x, str | os.PathLike)
        )
        return next((path for path in paths if path not in words), None)

    @property
    def has_two_couplings(self) -> bool:
        return self.second_coupling is not None or self.n_times is not None


class ScanKeywords(TypedDict, total=False):
    second_omega: float | Sequence[float] | str | None
    second_coupling: Any
    n_times: int | None
    classes: Any
    min_agreement: float
    resume: bool


def method_entries() -> list[Entry]:
    """List the options of the methods that have an axis. An axis takes several values."""
    methods = {name: owner for name, owner in METHODS.items() if AXES.keys() & declared(owner)}
    values = kinds.Kind("VALUES", parse=_parse_axis)
    axes = [Entry(name, values, text, ScanOptions.title) for name, text in AXES.items()]
    return axes + entries(methods, without={*AXES, *declared(ScanOptions)})


def _parse_axis(text: str, flag: str) -> Any:
    """LAYER=VALUE pairs are one value. The grid reads any other text."""
    return kinds.BY_LAYER.parse(text, flag) if "=" in text else text
