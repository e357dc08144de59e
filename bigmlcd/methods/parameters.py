"""Parameters that several methods share, and how a summary records them."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.formats.coupling import read_coupling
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
    values = {f.name: _plain(getattr(parameters, f.name)) for f in dataclasses.fields(parameters)}
    if values.get("coupling", "") is None:
        values["coupling"] = "explicit" if manifest_of(network).n_inter_edges else "categorical"
    return values


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping) and all(np.isscalar(item) for item in value.values()):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return f"<{type(value).__name__}>"
