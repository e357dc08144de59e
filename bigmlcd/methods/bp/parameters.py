"""The options of `--method bp`."""

from dataclasses import dataclass

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import Axis, ModelKeywords, ModelParameters, SearchParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import flag, option, option_of

DEFAULT_MOST_STATES = 32
# Alignment and merging take the square of this for each layer.
_MOST_STATES = 1024


@dataclass(frozen=True)
class BpParameters(ModelParameters):
    title = "bp"

    seed: int = option_of(SearchParameters, "seed")
    trials: int = option_of(SearchParameters, "trials")
    communities: int | None = option(
        None, kinds.whole(2), "The number of communities.", by_default="search for it"
    )
    max_communities: int | None = option(
        None,
        kinds.whole(2),
        "Search for up to this many communities.",
        by_default=str(DEFAULT_MOST_STATES),
    )
    #: None is β*, which depends on the number of states.
    beta: float | None = option(
        None,
        kinds.POSITIVE,
        "The inverse temperature.",
        by_default="where noise would start to grow",
    )
    marginals: bool = option(
        False, kinds.SWITCH, "Also write the probability of every community, as marginals.parquet."
    )
    symmetrize: bool = option_of(SearchParameters, "symmetrize")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.communities is not None and self.max_communities is not None:
            raise InputError(
                "--communities fixes the number that --max-communities would search for. "
                "Give one of them."
            )
        for name in ("communities", "max_communities"):
            if (value := getattr(self, name) or 0) > _MOST_STATES:
                raise InputError(
                    f"{flag(name)} is at most {_MOST_STATES} with --method bp, not {value}. "
                    "For more communities, use --method leiden."
                )

    @property
    def most_states(self) -> int:
        return int(self.communities or self.max_communities or DEFAULT_MOST_STATES)


class BpKeywords(ModelKeywords[Axis], total=False):
    seed: int | None
    trials: int | None
    communities: int | None
    max_communities: int | None
    beta: float | Axis | None
    marginals: bool
    symmetrize: bool
