"""The options of `--method mapeq`."""

from dataclasses import dataclass
from typing import Generic, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import Axis, Gamma, MoveKeywords, MoveParameters, VariantParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option, option_of

DEFAULT_RELAX_RATE = 0.15


@dataclass(frozen=True)
class WalkParameters(Options):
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
    relax_by: str | None = option(
        None,
        kinds.choice("strength", "jsd"),
        "Relax to layers by the node's strength there, or by how alike its neighbours are.",
        by_default="strength",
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


class WalkKeywords(TypedDict, Generic[Axis], total=False):
    relax_rate: float | Axis | None
    relax_limit: int | None
    relax_by: str | None
    teleport: str | None
    inter_edges: str | None


@dataclass(frozen=True)
class MapeqParameters(MoveParameters, WalkParameters):
    title = WalkParameters.title

    layer_weights: Gamma | None = option_of(VariantParameters, "layer_weights")
    multilevel: bool = option(
        False, kinds.SWITCH, "Find modules within modules, and write each state node's path."
    )
    gains: bool = option(
        False, kinds.SWITCH, "Report persistence and compression gains against relax rate 1."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.multilevel and (self.fixed is not None or self.min_size > 1 or self.consensus):
            raise InputError(
                "--fixed, --min-size and --consensus are for one level of modules. "
                "Leave them out, or leave out --multilevel."
            )


class MapeqKeywords(WalkKeywords[Axis], MoveKeywords, total=False):
    layer_weights: Gamma | None
    multilevel: bool
    gains: bool
