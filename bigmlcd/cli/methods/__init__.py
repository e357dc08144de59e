"""Each method's lines in the summary that `detect` prints, in a module named like its package."""

import importlib
import importlib.util
from typing import Any

from bigmlcd.methods import registry


def describe_method(summary: dict[str, Any]) -> dict[str, object]:
    name = f"{__name__}.{registry.package(summary['method']).rpartition('.')[2]}"
    if importlib.util.find_spec(name) is None:
        return {}
    return dict(importlib.import_module(name).describe(summary))
