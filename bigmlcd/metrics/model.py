"""The parameters of multilayer modularity, checked against a network."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Csr, Flags, Floats, Longs, empty_csr, offsets
from bigmlcd.store.format.layers import find_layer, list_some
from bigmlcd.store.network import Network, layer_texts, manifest_of

Gamma = float | Sequence[float] | Mapping[Any, float]


class Model(NamedTuple):
    """γ, ω and the coupling, with the layers' facts that a task needs. Kernels can take it.

    At most one of the three couplings is on. Each already includes ω.
    """

    gamma: Floats
    #: The sum of each layer's adjacency matrix: 2m, or m in a directed layer.
    totals: Floats
    directed: Flags
    #: The weight between every two state nodes of a node.
    categorical: float
    #: The weights between a node's state nodes, by layer: symmetric, with an empty diagonal.
    matrix: Csr
    #: The factor on explicit inter-layer edges.
    explicit: float
    inter_directed: bool
    #: Whether a node has one community in all layers. There is then no coupling term.
    shared: bool = False

    @property
    def null_factors(self) -> Floats:
        """γ / 2m for each layer, and 0 for an empty one."""
        return np.divide(self.gamma, self.totals, np.zeros(len(self.gamma)), where=self.totals > 0)

    def uncoupled(self) -> "Model":
        return self._replace(categorical=0.0, matrix=empty_csr(len(self.gamma)), explicit=0.0)


def make_model(network: Network, gamma: Gamma, omega: float, coupling: str | Csr | None) -> Model:
    """`coupling` is categorical, ordinal, shared, factors on ω, or None for the default."""
    manifest, n_layers = manifest_of(network), network.n_layers
    omega = non_negative(omega, "--omega")
    matrix = empty_csr(n_layers)
    if coupling is None:
        coupling = "explicit" if manifest.n_inter_edges else "categorical"
    elif manifest.n_inter_edges:
        raise InputError(
            "This network has explicit inter-layer edges, and they are its coupling. "
            "Leave out --coupling; --omega scales them."
        )
    if isinstance(coupling, Csr):
        matrix = coupling
    elif coupling == "ordinal":
        steps = np.arange(n_layers - 1)
        matrix = coupling_matrix(np.r_[steps, steps + 1], np.r_[steps + 1, steps], 1.0, n_layers)
    return Model(
        gamma=_gamma_by_layer(gamma, layer_texts(network)),
        totals=np.array([layer.total_strength for layer in manifest.layers]),
        directed=np.array([layer.directed for layer in manifest.layers]),
        categorical=omega if coupling == "categorical" else 0.0,
        matrix=matrix._replace(weights=matrix.weights * omega) if omega else empty_csr(n_layers),
        explicit=omega if coupling == "explicit" else 0.0,
        inter_directed=manifest.inter_directed,
        shared=isinstance(coupling, str) and coupling == "shared",
    )


def coupling_matrix(rows: Longs, columns: Longs, factors: Floats | float, n_layers: int) -> Csr:
    """Build (C + Cᵀ) / 2 without its diagonal, which is all of C that modularity sees."""
    halves = np.broadcast_to(factors, len(rows)) / 2
    used = (rows != columns) & (halves > 0)
    rows, columns, halves = rows[used], columns[used], halves[used]
    cells = np.r_[rows * n_layers + columns, columns * n_layers + rows]
    cells, places = np.unique(cells, return_inverse=True)
    weights = np.bincount(places, np.r_[halves, halves]).astype(np.float64)
    indptr = offsets(np.bincount(cells // n_layers, minlength=n_layers))
    return Csr(indptr, (cells % n_layers).astype(np.int32), weights)


def non_negative(value: object, option: str) -> float:
    if isinstance(value, str) and value == "auto":
        raise InputError(f"{option} auto is for detecting with --method leiden. Give a number.")
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0:
        raise InputError(f"{option} must be a finite number, 0 or more, not {value!r}.")
    return float(value)


def _gamma_by_layer(gamma: Gamma, layers: list[str]) -> Floats:
    if isinstance(gamma, Mapping):
        values = np.ones(len(layers))
        for name, value in gamma.items():
            values[find_layer(name, layers, "--gamma")] = non_negative(value, "--gamma")
        return values
    given = list(gamma) if isinstance(gamma, list | tuple | np.ndarray) else [gamma]
    if len(given) not in (1, len(layers)):
        raise InputError(
            f"--gamma has {len(given)} values for {len(layers)} layers ({list_some(layers)}). "
            "Give one value, one for each layer, or pairs such as LAYER=0.5."
        )
    return np.resize([non_negative(value, "--gamma") for value in given], len(layers))
