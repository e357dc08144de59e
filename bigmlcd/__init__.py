"""Community detection in multiplex networks larger than memory."""

import importlib
from typing import TYPE_CHECKING

from bigmlcd.errors import BigmlcdError, InputError, StoreError
from bigmlcd.version import __version__

if TYPE_CHECKING:
    from bigmlcd.api.analysing import analyse
    from bigmlcd.api.comparison import compare
    from bigmlcd.api.compiling import compile_kernels
    from bigmlcd.api.describing import info
    from bigmlcd.api.detection import detect
    from bigmlcd.api.exporting import export
    from bigmlcd.api.generation import generate
    from bigmlcd.api.importing import import_network
    from bigmlcd.api.plotting import plot
    from bigmlcd.api.reading import read
    from bigmlcd.api.refining import refine
    from bigmlcd.api.reporting import write_report
    from bigmlcd.api.scanning import scan
    from bigmlcd.api.scoring import score
    from bigmlcd.jobs.running import run_job
    from bigmlcd.result import Result, load_result
    from bigmlcd.scans.folder import Scan
    from bigmlcd.store.network import Network

__all__ = [
    "BigmlcdError",
    "InputError",
    "Network",
    "Result",
    "Scan",
    "StoreError",
    "__version__",
    "analyse",
    "compare",
    "compile_kernels",
    "detect",
    "export",
    "generate",
    "import_network",
    "info",
    "load_result",
    "plot",
    "read",
    "refine",
    "run_job",
    "scan",
    "score",
    "write_report",
]

# Loaded on first use, so that `bigmlcd --help` does not wait for Numba and Arrow.
_HOMES = {
    "Network": "store.network",
    "Scan": "scans.folder",
    "Result": "result",
    "generate": "api.generation",
    "analyse": "api.analysing",
    "compare": "api.comparison",
    "compile_kernels": "api.compiling",
    "export": "api.exporting",
    "refine": "api.refining",
    "scan": "api.scanning",
    "write_report": "api.reporting",
    "plot": "api.plotting",
    "run_job": "jobs.running",
    "detect": "api.detection",
    "import_network": "api.importing",
    "info": "api.describing",
    "load_result": "result",
    "read": "api.reading",
    "score": "api.scoring",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bigmlcd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bigmlcd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
