"""Parameters that several methods share, and how a summary records them."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.coupling import read_coupling
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.metrics.model import Gamma, Model, make_model, non_negative
from bigmlcd.store.network import Network, layer_texts, manifest_of


@dataclass(frozen=True)
class ModelParameters:
    """What defines modularity."""

    gamma: Gamma = 1.0
    omega: float = 1.0
    #: None is categorical, or the network's explicit inter-layer edges if it has any.
    coupling: Any = None
    presence: str = "active"

    def __post_init__(self) -> None:
        non_negative(self.omega, "--omega")
        check_choice(self.presence, "--presence", ("active", "all"))

    def model(self, network: Network) -> Model:
        coupling = read_coupling(self.coupling, layer_texts(network))
        return make_model(network, self.gamma, self.omega, coupling)


def check_count(value: object, option: str, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{option} must be a whole number, {least} or more, not {value!r}.")


def check_choice(value: object, option: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option} is {' or '.join(choices)}, not {value!r}.")


def record(parameters: Any, network: Network) -> dict[str, Any]:
    """Return a parameter dataclass as JSON values."""
    values = {
        f.name: plain_value(getattr(parameters, f.name)) for f in dataclasses.fields(parameters)
    }
    if values.get("coupling", "") is None:
        values["coupling"] = "explicit" if manifest_of(network).n_inter_edges else "categorical"
    return values


def parameter_hashes(parameters: Any) -> dict[str, str]:
    """Hash the files that parameters name, since a name alone does not say what they held."""
    given = {name: getattr(parameters, name, None) for name in ("initial", "coupling")}
    paths = {
        name: value.name if isinstance(value, EarlierResult) else value
        for name, value in given.items()
    }
    return {
        name: files.content_hash(path)
        for name, path in paths.items()
        if isinstance(path, str | os.PathLike) and files.exists(path)
    }


def plain_value(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, EarlierResult):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping) and all(np.isscalar(item) for item in value.values()):
        return {str(key): plain_value(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return f"<{type(value).__name__}>"
