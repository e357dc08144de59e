"""Find a method by name, and check its options."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping
from typing import Any

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.methods.outcome import Outcome
from bigmlcd.store.network import Network

# Each name's package, and its dataclass in that package's `parameters`.
METHODS = {
    "leiden": ("leiden", "LeidenParameters"),
    "bp": ("bp", "BpParameters"),
    "mpbtv": ("mbo", "MpbtvParameters"),
    "dgfm3": ("mbo", "Dgfm3Parameters"),
    "mapeq": ("mapeq", "MapeqParameters"),
    "extraction": ("extraction", "ExtractionParameters"),
}


def make_parameters(method: str, options: Mapping[str, Any]) -> Any:
    """Refuse any option that the method would ignore."""
    if method not in METHODS:
        raise InputError(f"--method is one of {', '.join(METHODS)}, not {method!r}.")
    for name in options:
        if name not in _option_names(method):
            users = [other for other in METHODS if name in _option_names(other)]
            mend = f"It is for {', '.join(users)}." if users else "No method has that option."
            raise InputError(f"--method {method} does not use --{name.replace('_', '-')}. {mend}")
    return _parameter_class(method)(**options)


def driver(method: str) -> Callable[[Engine, Network, Any], Outcome]:
    run: Callable[[Engine, Network, Any], Outcome] = _module(method, "driver").run
    return run


def _module(method: str, name: str) -> Any:
    return importlib.import_module(f"bigmlcd.methods.{METHODS[method][0]}.{name}")


def _parameter_class(method: str) -> Any:
    return getattr(_module(method, "parameters"), METHODS[method][1])


def _option_names(method: str) -> set[str]:
    return {field.name for field in dataclasses.fields(_parameter_class(method))}
