from dataclasses import dataclass


@dataclass(frozen=True)
class MapeqParameters:
    pass
