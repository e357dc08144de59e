from dataclasses import dataclass


@dataclass(frozen=True)
class MpbtvParameters:
    pass


@dataclass(frozen=True)
class Dgfm3Parameters:
    pass
