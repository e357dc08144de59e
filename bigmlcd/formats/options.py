"""How to read an input."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    nodes: object = None
    directed: bool = False
    #: For an image or feature tables: how many nearest neighbours, in all layers or in each.
    neighbours: tuple[int, ...] | None = None
    #: For feature tables.
    metric: str | None = None
    #: For authorship records.
    max_authors: int | None = None
