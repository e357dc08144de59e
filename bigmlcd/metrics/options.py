"""The options of `compare`."""

from dataclasses import dataclass
from typing import TypedDict

from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


@dataclass(frozen=True)
class CompareOptions(Options):
    title = "Measures"

    normalize: str = option(
        "arithmetic",
        kinds.choice("arithmetic", "max", "joint"),
        "What divides NMI: the mean of the two entropies, the larger, or the joint entropy.",
    )


class CompareKeywords(TypedDict, total=False):
    normalize: str
