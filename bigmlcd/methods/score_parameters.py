"""The options of `score`."""

from dataclasses import dataclass

from bigmlcd.methods.mapeq.parameters import FlowKeywords, FlowParameters
from bigmlcd.methods.parameters import ModelKeywords, ModelParameters


@dataclass(frozen=True)
class ScoreParameters(FlowParameters, ModelParameters):
    """All that defines modularity and the code length."""


class ScoreParameterKeywords(ModelKeywords[None], FlowKeywords[None], total=False):
    pass
