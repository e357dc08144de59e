from dataclasses import dataclass


@dataclass(frozen=True)
class BpParameters:
    pass
