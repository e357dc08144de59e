"""The options of `--method leiden`."""

from dataclasses import dataclass
from typing import Any

from bigmlcd.methods.parameters import Axis, ModelKeywords, ModelParameters, SearchParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import option_of


@dataclass(frozen=True)
class LeidenParameters(ModelParameters):
    title = "leiden"

    gamma: Any = option_of(ModelParameters, "gamma")
    omega: Any = option_of(ModelParameters, "omega", kind=kinds.NON_NEGATIVE.or_words("auto"))
    seed: int = option_of(SearchParameters, "seed")
    trials: int = option_of(SearchParameters, "trials")
    initial: Any = option_of(SearchParameters, "initial")

    @property
    def estimated(self) -> list[str]:
        """Which of γ and ω are `auto`."""
        given = {"gamma": self.gamma, "omega": self.omega}
        return [name for name, value in given.items() if isinstance(value, str) and value == "auto"]


class LeidenKeywords(ModelKeywords[Axis], total=False):
    seed: int | None
    trials: int | None
    initial: Any
