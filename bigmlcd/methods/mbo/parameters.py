"""The options of `--method mpbtv` and `--method dgfm3`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import (
    Axis,
    ModelParameters,
    PositiveKeywords,
    PositiveParameters,
    SearchParameters,
)
from bigmlcd.options import kinds
from bigmlcd.options.declaring import option, option_of
from bigmlcd.progress import log

if TYPE_CHECKING:
    from bigmlcd.store.network import Network

# Labels are 16-bit, and the work for a state node grows with communities × eigenpairs.
MOST_COMMUNITIES = 2**12
# The paper's model for photographs. At γ = 1, modularity cuts a sky into dozens of bands.
IMAGE_MODEL = {"gamma": 0.1, "omega": 10.0}
# The perceptual graph has far more edges between segments, so it parts at a higher γ.
PERCEPTUAL_MODEL = IMAGE_MODEL | {"gamma": 0.4}


@dataclass(frozen=True)
class FlowParameters(PositiveParameters):
    title = "mpbtv and dgfm3"

    gamma: Any = option_of(
        ModelParameters,
        "gamma",
        default=None,
        by_default=f"1, or {PERCEPTUAL_MODEL['gamma']:g} in an image",
    )
    omega: Any = option_of(
        ModelParameters,
        "omega",
        default=None,
        by_default=f"1, or {IMAGE_MODEL['omega']:g} in an image",
    )
    communities: int | None = option(
        None, kinds.whole(), "The most communities.", by_default="no limit"
    )
    eigenpairs: int | None = option(
        None,
        kinds.whole(),
        "Run the paper's scheme on the whole network, with this many eigenpairs.",
        by_default="the multilevel scheme",
    )
    dt: float | None = option(
        None, kinds.POSITIVE, "The time step of the diffusion.", by_default="from the eigenvalues"
    )
    classes: Any = option(
        None, kinds.PARTITION, "Score every start against these known classes; no label changes."
    )
    trials: int = option_of(SearchParameters, "trials", default=20)
    seed: int = option_of(SearchParameters, "seed")
    polish: bool = option(
        False, kinds.SWITCH, "Finish with local moves, which find the small communities."
    )
    symmetrize: bool = option_of(SearchParameters, "symmetrize")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.communities or 0) > MOST_COMMUNITIES:
            raise InputError(
                f"A gradient flow finds at most {MOST_COMMUNITIES} communities, not "
                f"{self.communities}. Lower --communities, or use --method leiden."
            )

    def completed(self, network: "Network") -> Self:
        """Fill in the γ and ω that were not given."""
        model = PERCEPTUAL_MODEL if image_graph(network) == "perceptual" else IMAGE_MODEL
        if isinstance(self.coupling, str) and self.coupling == "shared":
            model = model | {"omega": 1.0}
        missing = {name: x for name, x in model.items() if getattr(self, name) is None}
        if missing and is_image(network):
            log.info("For an image: %s.", " ".join(f"--{k} {x:g}" for k, x in missing.items()))
        values: dict[str, Any] = missing if is_image(network) else dict.fromkeys(missing, 1.0)
        return replace(self, **values)


class MboKeywords(PositiveKeywords[Axis], total=False):
    communities: int | None
    eigenpairs: int | None
    dt: float | None
    classes: Any
    trials: int | None
    seed: int | None
    polish: bool
    symmetrize: bool


def is_image(network: "Network") -> bool:
    return image_graph(network) is not None


def image_graph(network: "Network") -> str | None:
    """Return the kind of graph, if the network was made of an image."""
    from bigmlcd.store.network import manifest_of

    attributes = manifest_of(network).attributes
    return attributes.get("image_graph", "rgb") if "image_shape" in attributes else None


@dataclass(frozen=True)
class MpbtvParameters(FlowParameters):
    """Multiplex balanced total variation: the flow of −(L + K)."""


@dataclass(frozen=True)
class Dgfm3Parameters(FlowParameters):
    """Direct gradient flow for multiplex modularity maximisation: the flow of M."""
