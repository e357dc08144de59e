"""How to read an input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class TextOptions:
    """What is None is told from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    #: "." or ",".
    decimal: str | None = None
    #: Where a large file is unpacked or decoded.
    scratch: Path | None = None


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
    text: TextOptions = TextOptions()
    #: The layers to keep, as text.
    layers: tuple[str, ...] | None = None
    #: "day", "month" or "year": cut the times in the layer column.
    period: str | None = None
    #: "dmy" or "mdy": how to read 01/02/2024.
    date_order: str | None = None
    sheet: str | None = None
    #: Name a layer after its file even if there is just one file, as when appending.
    by_file: bool = False
    #: For a MATLAB file.
    variable: str | None = None
