"""Two couplings with a strength each, as in section VI C of Bazzi et al. (2020)."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.errors import InputError
from bigmlcd.formats.coupling import read_coupling
from bigmlcd.kernels.arrays import Csr, Floats
from bigmlcd.scans.options import ScanOptions
from bigmlcd.store.network import Network, manifest_of


class TwoCouplings(NamedTuple):
    """Each has a factor for every pair of layers."""

    first: Floats
    second: Floats

    def added(self, omega: float, second_omega: float) -> dict[str, Any]:
        """Return the options that give a method both couplings, at these strengths."""
        return {"coupling": omega * self.first + second_omega * self.second, "omega": 1.0}


def read_two_couplings(coupling: Any, scanning: ScanOptions, network: Network) -> TwoCouplings:
    if manifest_of(network).n_inter_edges:
        raise InputError(
            "This network has explicit inter-layer edges, and they are its one coupling. "
            "Leave out --second-coupling and --n-times."
        )
    n_layers = network.n_layers
    if (n_times := scanning.n_times) is None:
        return TwoCouplings(
            _factors("categorical" if coupling is None else coupling, network, "--coupling"),
            _factors(scanning.second_coupling, network, "--second-coupling"),
        )
    if coupling is not None:
        raise InputError("--n-times sets both couplings. Leave out --coupling.")
    n_kinds, n_left = divmod(n_layers, n_times)
    if n_left or n_kinds < 2:
        raise InputError(
            f"--n-times {n_times} needs two or more layers at each time, and as many at each. "
            f"The network has {n_layers} layers."
        )
    return TwoCouplings(
        np.kron(np.eye(n_times), _all_pairs(n_kinds)).astype(np.float64),
        np.kron(_successive_pairs(n_times), np.eye(n_kinds)).astype(np.float64),
    )


def _factors(coupling: Any, network: Network, flag: str) -> Floats:
    n_layers = network.n_layers
    try:
        found = read_coupling(coupling, network)
    except InputError as error:
        raise InputError(str(error).replace("--coupling", flag)) from error
    if isinstance(found, Csr):
        factors = np.zeros((n_layers, n_layers))
        rows = np.repeat(np.arange(n_layers), np.diff(found.indptr))
        factors[rows, found.indices] = found.weights
        return factors
    if found == "shared":
        raise InputError(f"{flag} shared has no strength, so it cannot be one of two couplings.")
    return (_successive_pairs if found == "ordinal" else _all_pairs)(n_layers)


def _all_pairs(n: int) -> Floats:
    return 1 - np.eye(n)


def _successive_pairs(n: int) -> Floats:
    return np.eye(n, k=1) + np.eye(n, k=-1)
