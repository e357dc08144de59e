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


ASYMMETRIC = -1.0
_NONE = np.empty(0)


class Model(NamedTuple):
    """γ, ω and the coupling, with the layers' facts that a task needs.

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
    #: The factor on each layer's term; empty if every one is 1.
    layer_weights: Floats = _NONE
    #: configuration, constant or bipartite.
    null_model: str = "configuration"
    #: In a signed network, the factor on the negative edges' term. Below 0, it is asymmetric.
    negative_weight: float = 1.0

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
        gamma=by_layer(gamma, layer_texts(network), "--gamma"),
        totals=np.array([layer.total_strength for layer in manifest.layers]),
        directed=np.array([layer.directed for layer in manifest.layers]),
        categorical=omega if coupling == "categorical" else 0.0,
        matrix=matrix._replace(weights=matrix.weights * omega) if omega else empty_csr(n_layers),
        explicit=omega if coupling == "explicit" else 0.0,
        inter_directed=manifest.inter_directed,
        shared=isinstance(coupling, str) and coupling == "shared",
    )


def vary_model(
    network: Network,
    model: Model,
    layer_weights: Gamma | None,
    null_model: str,
    negative_weight: float | str | None,
) -> Model:
    """Add weights on the layers, another null model, or a factor on the negative edges."""
    if negative_weight is not None and not manifest_of(network).signed:
        raise InputError("--negative-weight is for a signed network. Read it with --signed.")
    if null_model == "bipartite" and not model.directed.all():
        raise InputError(
            "--null-model bipartite needs to know each edge's source and target, which are the two "
            "sides. Import the network again with --bipartite."
        )
    weights = _NONE
    if layer_weights is not None:
        weights = by_layer(layer_weights, layer_texts(network), "--layer-weights", signed=True)
        if not weights.any():
            raise InputError("--layer-weights are all 0. Give at least one layer a weight.")
    model = model._replace(layer_weights=weights, null_model=null_model)
    if negative_weight is None:
        return model
    is_asymmetric = isinstance(negative_weight, str)
    return model._replace(negative_weight=ASYMMETRIC if is_asymmetric else float(negative_weight))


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


def by_layer(given: Gamma, layers: list[str], option: str, signed: bool = False) -> Floats:
    """Read one value, one for each layer, or values by the layer's name. The rest are 1."""
    check = _finite if signed else non_negative
    if isinstance(given, Mapping):
        values = np.ones(len(layers))
        for name, value in given.items():
            values[find_layer(name, layers, option)] = check(value, option)
        return values
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(listed) not in (1, len(layers)):
        raise InputError(
            f"{option} has {len(listed)} values for {len(layers)} layers ({list_some(layers)}). "
            "Give one value, one for each layer, or pairs such as LAYER=0.5."
        )
    return np.resize([check(value, option) for value in listed], len(layers))


def _finite(value: object, option: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{option} must be finite numbers, not {value!r}.")
    return float(value)
