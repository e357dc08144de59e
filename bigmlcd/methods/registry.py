"""Find a method by name, and check its options."""

import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from bigmlcd.errors import InputError
from bigmlcd.methods.bp.parameters import BpKeywords, BpParameters
from bigmlcd.methods.extraction.parameters import ExtractionKeywords, ExtractionParameters
from bigmlcd.methods.leiden.parameters import LeidenKeywords, LeidenParameters
from bigmlcd.methods.mapeq.parameters import MapeqKeywords, MapeqParameters
from bigmlcd.methods.mbo.parameters import Dgfm3Parameters, MboKeywords, MpbtvParameters
from bigmlcd.methods.parameters import Axis
from bigmlcd.options.declaring import Options, declared, flag

if TYPE_CHECKING:
    from bigmlcd.engine.core import Engine
    from bigmlcd.methods.outcome import Outcome
    from bigmlcd.store.network import Network

#: Each method's parameters. Its `run` is in the module `driver` beside theirs.
METHODS: dict[str, type[Options]] = {
    "leiden": LeidenParameters,
    "bp": BpParameters,
    "mpbtv": MpbtvParameters,
    "dgfm3": Dgfm3Parameters,
    "mapeq": MapeqParameters,
    "extraction": ExtractionParameters,
}


class MethodKeywords(
    LeidenKeywords[Axis],
    BpKeywords[Axis],
    MboKeywords[Axis],
    MapeqKeywords[Axis],
    ExtractionKeywords,
    total=False,
):
    """The keywords of all methods. One that several methods take has the same type in each."""


def parameters_class(method: str) -> type[Options]:
    if method not in METHODS:
        raise InputError(f"--method is one of {', '.join(METHODS)}, not {method!r}.")
    return METHODS[method]


def make_parameters(method: str, options: Mapping[str, Any]) -> Any:
    """Refuse any option that the method would ignore."""
    owner = parameters_class(method)
    for name in options:
        if name not in declared(owner):
            users = [other for other in METHODS if name in declared(METHODS[other])]
            mend = f"It is for {', '.join(users)}." if users else "No method has that option."
            raise InputError(f"--method {method} does not use {flag(name)}. {mend}")
    return owner(**options)


def package(method: str) -> str:
    return METHODS[method].__module__.rpartition(".")[0]


def driver(method: str) -> Callable[["Engine", "Network", Any], "Outcome"]:
    module = importlib.import_module(f"{package(method)}.driver")
    run: Callable[[Engine, Network, Any], Outcome] = module.run
    return run
