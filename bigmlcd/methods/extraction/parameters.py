from dataclasses import dataclass


@dataclass(frozen=True)
class ExtractionParameters:
    pass
