"""The options of `--method leiden`."""

from dataclasses import dataclass
from typing import Any

from bigmlcd.methods.parameters import ModelParameters, check_count


@dataclass(frozen=True)
class LeidenParameters(ModelParameters):
    seed: int = 0
    trials: int = 1
    initial: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.seed, "--seed", least=0)
        check_count(self.trials, "--trials")
