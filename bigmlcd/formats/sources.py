"""Choose the reader for some inputs."""

import importlib
import os
from collections.abc import Sequence

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats import edges
from bigmlcd.formats.options import ReadOptions
from bigmlcd.store.build import piece_rows
from bigmlcd.store.source import EdgeSource

# Formats whose edges are computed: the module that does it, and the options that only they use.
_COMPUTED = {
    "image": ("images", {"neighbours"}),
    "features": ("features", {"neighbours", "metric"}),
    "authorship": ("authorship", {"max_authors"}),
}
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    name, first = options.format, inputs[0]
    if name is None and isinstance(first, str | os.PathLike):
        name = "image" if str(first).lower().endswith(_IMAGE_SUFFIXES) else None
    module, own_options = _COMPUTED.get(name or "", (None, set()))
    for other, (_, options_of_other) in _COMPUTED.items():
        for option in options_of_other - own_options:
            if getattr(options, option) is not None:
                raise InputError(f"--{option.replace('_', '-')} is for --format {other}.")
    if module is None:
        return edges.open_source(inputs, options, piece_rows(engine.plan))
    reader = importlib.import_module(f"bigmlcd.formats.{module}")
    source: EdgeSource = reader.open_source(engine, inputs, options)
    return source
