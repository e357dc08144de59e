"""The options of `score`."""

from dataclasses import dataclass

from bigmlcd.methods.mapeq.parameters import WalkKeywords, WalkParameters
from bigmlcd.methods.parameters import VariantKeywords, VariantParameters


@dataclass(frozen=True)
class ScoreParameters(WalkParameters, VariantParameters):
    """All that defines modularity and the code length."""


class ScoreParameterKeywords(VariantKeywords[None], WalkKeywords[None], total=False):
    pass
