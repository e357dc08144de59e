"""The options of `--method mpbtv` and `--method dgfm3`."""

from dataclasses import dataclass

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import ModelParameters, check_count
from bigmlcd.metrics.model import non_negative

# Labels are 16-bit, and the work for a state node grows with communities × eigenpairs.
MOST_COMMUNITIES = 2**12


@dataclass(frozen=True)
class FlowParameters(ModelParameters):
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
        super().__post_init__()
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


@dataclass(frozen=True)
class MpbtvParameters(FlowParameters):
    """Multiplex balanced total variation: the flow of −(L + K)."""


@dataclass(frozen=True)
class Dgfm3Parameters(FlowParameters):
    """Direct gradient flow for multiplex modularity maximisation: the flow of M."""
