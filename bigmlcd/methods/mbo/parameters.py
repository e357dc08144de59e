"""The options of `--method mpbtv` and `--method dgfm3`."""

from dataclasses import dataclass, replace
from typing import Any, Self

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import ModelParameters, check_count
from bigmlcd.metrics.model import non_negative
from bigmlcd.progress import log
from bigmlcd.store.network import Network, manifest_of

# Labels are 16-bit, and the work for a state node grows with communities × eigenpairs.
MOST_COMMUNITIES = 2**12
# The paper's model for photographs. At γ = 1, modularity cuts a sky into dozens of bands.
IMAGE_MODEL = {"gamma": 0.1, "omega": 10.0}


@dataclass(frozen=True)
class FlowParameters(ModelParameters):
    #: None is 1 or, for an image, the value in `IMAGE_MODEL`.
    gamma: Any = None
    omega: Any = None
    #: The most communities. None searches for the number, as it does for `eigenpairs`.
    communities: int | None = None
    eigenpairs: int | None = None
    #: None takes the time step from the eigenvalues.
    dt: float | None = None
    trials: int = 20
    seed: int = 0
    polish: bool = False
    symmetrize: bool = False

    def __post_init__(self) -> None:
        ModelParameters(omega=self.omega or 0.0, presence=self.presence)
        check_count(self.seed, "--seed", least=0)
        check_count(self.trials, "--trials")
        if self.eigenpairs is not None:
            check_count(self.eigenpairs, "--eigenpairs")
        if self.communities is not None:
            check_count(self.communities, "--communities")
            if self.communities > MOST_COMMUNITIES:
                raise InputError(
                    f"A gradient flow finds at most {MOST_COMMUNITIES} communities, not "
                    f"{self.communities}. Lower --communities, or use --method leiden."
                )
        if self.dt is not None and not non_negative(self.dt, "--dt"):
            raise InputError("--dt must be more than 0.")

    def completed(self, network: Network) -> Self:
        """Fill in the γ and ω that were not given."""
        missing = {name: x for name, x in IMAGE_MODEL.items() if getattr(self, name) is None}
        if missing and is_image(network):
            log.info("For an image: %s.", " ".join(f"--{k} {x:g}" for k, x in missing.items()))
        values: dict[str, Any] = missing if is_image(network) else dict.fromkeys(missing, 1.0)
        return replace(self, **values)


def is_image(network: Network) -> bool:
    return "image_shape" in manifest_of(network).attributes


@dataclass(frozen=True)
class MpbtvParameters(FlowParameters):
    """Multiplex balanced total variation: the flow of −(L + K)."""


@dataclass(frozen=True)
class Dgfm3Parameters(FlowParameters):
    """Direct gradient flow for multiplex modularity maximisation: the flow of M."""
