"""The options of `import` that say what becomes of a store that is there already."""

from dataclasses import dataclass
from typing import TypedDict

from bigmlcd.errors import InputError
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


@dataclass(frozen=True)
class AppendOptions(Options):
    title = "Appending"

    append: bool = option(False, kinds.SWITCH, "Add layers and nodes to the store.")
    merge: bool = option(
        False, kinds.SWITCH, "With --append, add edges to layers that the store has too."
    )
    keep_layers: int | None = option(
        None,
        kinds.whole(),
        "Keep only the last N layers, and the nodes in them.",
        by_default="all",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.merge and not self.append:
            raise InputError("--merge adds edges to a store's layers. Give --append too.")


class AppendKeywords(TypedDict, total=False):
    append: bool
    merge: bool
    keep_layers: int | None
