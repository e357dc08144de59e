"""The options of `--method mapeq`."""

from dataclasses import dataclass
from typing import Any, Generic, TypedDict

from bigmlcd.methods.parameters import Axis, SearchParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option, option_of

DEFAULT_RELAX_RATE = 0.15


@dataclass(frozen=True)
class FlowParameters(Options):
    """What defines the code length."""

    title = "Map equation (mapeq)"

    relax_rate: float | None = option(
        None,
        kinds.PROBABILITY,
        "How often the walker is free to change layer.",
        by_default=f"{DEFAULT_RELAX_RATE}, in a network without inter-layer edges",
    )
    relax_limit: int | None = option(
        None, kinds.whole(0), "Change to layers at most this far away, for ordered layers."
    )
    teleport: str = option(
        "strength", kinds.choice("strength", "uniform"), "The paper's teleportation, or Infomap's."
    )
    inter_edges: str | None = option(
        None,
        kinds.choice("switch", "link"),
        "Whether inter-layer edges only change the layer, or are steps.",
        by_default="switch if each joins a node to itself",
    )


class FlowKeywords(TypedDict, Generic[Axis], total=False):
    relax_rate: float | Axis | None
    relax_limit: int | None
    teleport: str | None
    inter_edges: str | None


@dataclass(frozen=True)
class MapeqParameters(FlowParameters):
    multilevel: bool = option(
        False, kinds.SWITCH, "Find modules within modules, and write each state node's path."
    )
    gains: bool = option(
        False, kinds.SWITCH, "Report persistence and compression gains against relax rate 1."
    )
    seed: int = option_of(SearchParameters, "seed")
    trials: int = option_of(SearchParameters, "trials")
    initial: Any = option_of(SearchParameters, "initial")


class MapeqKeywords(FlowKeywords[Axis], total=False):
    multilevel: bool
    gains: bool
    seed: int | None
    trials: int | None
    initial: Any
