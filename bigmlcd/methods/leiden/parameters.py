"""The options of `--method leiden`."""

from dataclasses import dataclass
from typing import Any

from bigmlcd.methods.parameters import ModelParameters, check_count


@dataclass(frozen=True)
class LeidenParameters(ModelParameters):
    gamma: Any = 1.0
    omega: Any = 1.0
    seed: int = 0
    trials: int = 1
    initial: Any = None

    @property
    def estimated(self) -> list[str]:
        """Which of γ and ω are `auto`."""
        given = {"gamma": self.gamma, "omega": self.omega}
        return [name for name, value in given.items() if isinstance(value, str) and value == "auto"]

    def __post_init__(self) -> None:
        if "omega" in self.estimated:
            ModelParameters(presence=self.presence)
        else:
            super().__post_init__()
        check_count(self.seed, "--seed", least=0)
        check_count(self.trials, "--trials")
