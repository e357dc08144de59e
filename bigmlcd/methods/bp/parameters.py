"""The options of `--method bp`."""

from dataclasses import dataclass

from bigmlcd.errors import InputError
from bigmlcd.methods.bp.tuning import MOST_FULL_STATES, MOST_STATES
from bigmlcd.methods.parameters import Axis, PositiveKeywords, PositiveParameters, SearchParameters
from bigmlcd.options import kinds
from bigmlcd.options.declaring import flag, option, option_of


@dataclass(frozen=True)
class BpParameters(PositiveParameters):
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
        by_default="as many as a quick clustering finds",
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
    messages: str = option(
        "auto",
        kinds.choice("auto", "full", "sparse"),
        "Whether a message has every state, as in the paper, or only its two likeliest.",
    )
    choose_by: str = option(
        "modularity",
        kinds.choice("modularity", "free-energy"),
        "Keep the run of the highest modularity, or of the lowest Bethe free energy.",
    )
    symmetrize: bool = option_of(SearchParameters, "symmetrize")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.communities is not None and self.max_communities is not None:
            raise InputError(
                "--communities fixes the number that --max-communities would search for. "
                "Give one of them."
            )
        in_full = "--messages full" if self.messages == "full" else "--marginals" * self.marginals
        most = MOST_FULL_STATES if in_full else MOST_STATES
        for name in ("communities", "max_communities"):
            if (value := getattr(self, name) or 0) > most:
                raise InputError(
                    f"{flag(name)} is at most {most} with {in_full or '--method bp'}, not {value}. "
                    f"For more communities, {'leave that out' if in_full else 'use leiden'}."
                )


class BpKeywords(PositiveKeywords[Axis], total=False):
    seed: int | None
    trials: int | None
    communities: int | None
    max_communities: int | None
    beta: float | Axis | None
    marginals: bool
    messages: str
    choose_by: str
    symmetrize: bool
