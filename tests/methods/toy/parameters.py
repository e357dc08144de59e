"""The options of `--method toy`."""

from dataclasses import dataclass

from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


@dataclass(frozen=True)
class ToyParameters(Options):
    title = "toy"

    head_start: float = option(
        0.0, kinds.NON_NEGATIVE, "By how much a neighbour must be stronger to be followed."
    )
