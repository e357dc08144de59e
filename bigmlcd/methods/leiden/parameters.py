"""The options of `--method leiden`."""

from dataclasses import dataclass
from typing import Any

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import (
    Axis,
    ModelParameters,
    MoveKeywords,
    MoveParameters,
    VariantKeywords,
    VariantParameters,
)
from bigmlcd.options import kinds
from bigmlcd.options.declaring import option, option_of


@dataclass(frozen=True)
class LeidenParameters(MoveParameters, VariantParameters):
    title = "leiden"

    gamma: Any = option_of(ModelParameters, "gamma")
    omega: Any = option_of(ModelParameters, "omega", kind=kinds.NON_NEGATIVE.or_words("auto"))
    search: str = option(
        "leiden",
        kinds.choice("leiden", "genlouvain", "genlouvain-rand"),
        "The Leiden algorithm, or to compare with papers, generalised Louvain.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimated and (
            self.layer_weights is not None or self.null_model != "configuration"
        ):
            raise InputError(
                f"--{self.estimated[0]} auto fits the plain model, without --layer-weights or "
                "--null-model. Give a number."
            )

    @property
    def estimated(self) -> list[str]:
        """Which of γ and ω are `auto`."""
        given = {"gamma": self.gamma, "omega": self.omega}
        return [name for name, value in given.items() if isinstance(value, str) and value == "auto"]


class LeidenKeywords(VariantKeywords[Axis], MoveKeywords, total=False):
    search: str | None
