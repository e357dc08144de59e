"""The options of `--method mapeq`."""

from dataclasses import dataclass
from typing import Any

from bigmlcd.errors import InputError
from bigmlcd.methods.parameters import check_choice, check_count
from bigmlcd.metrics.model import non_negative

DEFAULT_RELAX_RATE = 0.15


@dataclass(frozen=True)
class FlowParameters:
    """What defines the code length."""

    #: None is 0.15, or nothing in a network with explicit inter-layer edges.
    relax_rate: float | None = None
    relax_limit: int | None = None
    teleport: str = "strength"
    #: None is switch if every inter-layer edge joins a node to itself, and else link.
    inter_edges: str | None = None

    def __post_init__(self) -> None:
        if self.relax_rate is not None and non_negative(self.relax_rate, "--relax-rate") > 1:
            raise InputError(f"--relax-rate must be from 0 to 1, not {self.relax_rate}.")
        if self.relax_limit is not None:
            check_count(self.relax_limit, "--relax-limit", least=0)
        check_choice(self.teleport, "--teleport", ("strength", "uniform"))
        if self.inter_edges is not None:
            check_choice(self.inter_edges, "--inter-edges", ("switch", "link"))


@dataclass(frozen=True)
class MapeqParameters(FlowParameters):
    multilevel: bool = False
    gains: bool = False
    seed: int = 0
    trials: int = 1
    initial: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.seed, "--seed", least=0)
        check_count(self.trials, "--trials")
