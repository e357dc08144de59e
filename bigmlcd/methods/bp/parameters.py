"""The options of `--method bp`."""

import math
from dataclasses import dataclass
from numbers import Real

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import ModelParameters, check_count

DEFAULT_MOST_STATES = 32
# Alignment and merging take the square of this for each layer.
_MOST_STATES = 1024


@dataclass(frozen=True)
class BpParameters(ModelParameters):
    seed: int = 0
    trials: int = 1
    communities: int | None = None
    max_communities: int | None = None
    #: None is β*, which depends on the number of states.
    beta: float | None = None
    marginals: bool = False
    symmetrize: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.seed, "--seed", least=0)
        check_count(self.trials, "--trials")
        if self.communities is not None and self.max_communities is not None:
            raise InputError(
                "--communities fixes the number that --max-communities would search for. "
                "Give one of them."
            )
        given = {"--communities": self.communities, "--max-communities": self.max_communities}
        for option, value in given.items():
            if value is not None:
                check_count(value, option, least=2)
                if value > _MOST_STATES:
                    raise InputError(
                        f"{option} is at most {_MOST_STATES} with --method bp, not {value}. "
                        "For more communities, use --method leiden."
                    )
        beta: object = self.beta
        if beta is not None and not (isinstance(beta, Real) and 0 < float(beta) < math.inf):
            raise InputError(f"--beta must be a finite number above 0, not {beta!r}.")

    @property
    def most_states(self) -> int:
        return int(self.communities or self.max_communities or DEFAULT_MOST_STATES)
