"""The options of `scan` that are not those of its method."""

from dataclasses import dataclass
from typing import Any, TypedDict

from bigmlcd.methods.registry import METHODS
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, declared, option
from bigmlcd.options.listing import Entry, entries

#: The options that a scan can run over, and their help there.
AXES = {
    "gamma": "Resolutions: 0.5,1,2 or FROM:TO:COUNT or FROM:TO:COUNT:log.",
    "omega": "Strengths of the coupling.",
    "relax_rate": "Relax rates, for mapeq.",
}


@dataclass(frozen=True)
class ScanOptions(Options):
    title = "Grid"

    min_agreement: float = option(
        0.9,
        kinds.number("above 0 and at most 1", lambda x: 0 < x <= 1, "AMI"),
        "How well the runs of a stable region agree with its centre.",
    )
    resume: bool = option(
        False, kinds.SWITCH, "Keep the runs that the output holds, and go on.", title="Output"
    )


class ScanKeywords(TypedDict, total=False):
    min_agreement: float
    resume: bool


def method_entries() -> list[Entry]:
    """List the options of the methods that have an axis. An axis takes several values."""
    methods = {name: owner for name, owner in METHODS.items() if AXES.keys() & declared(owner)}
    values = kinds.Kind("VALUES", parse=_parse_axis)
    axes = [Entry(name, values, text, ScanOptions.title) for name, text in AXES.items()]
    return axes + entries(methods, without=AXES)


def _parse_axis(text: str, flag: str) -> Any:
    """LAYER=VALUE pairs are one value. The grid reads any other text."""
    return kinds.BY_LAYER.parse(text, flag) if "=" in text else text
