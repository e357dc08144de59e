"""The options of `import` that say what becomes of a store that is there already."""

from dataclasses import dataclass
from typing import TypedDict

from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


@dataclass(frozen=True)
class AppendOptions(Options):
    title = "Appending"

    append: bool = option(False, kinds.SWITCH, "Add layers and nodes to the store.")


class AppendKeywords(TypedDict, total=False):
    append: bool
