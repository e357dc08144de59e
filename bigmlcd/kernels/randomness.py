"""Random numbers that depend on a seed and a position alone, never on where a task runs."""

import hashlib
from typing import Any

import numpy as np

from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.kernels.jit import inline, lean


def derive_seed(*path: int | str) -> int:
    """Name a stream, as in `derive_seed(seed, "trial", 3, block)`."""
    digest = hashlib.blake2b("/".join(map(str, path)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@inline
def random_bits(seed: Any, position: Any) -> Any:
    """Return output number `position` of the SplitMix64 stream of `seed`, as a uint64."""
    bits = np.uint64(seed) + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(seed: Any, position: Any) -> Any:
    """Return number `position` of a stream that is uniform on [0, 1)."""
    return np.int64(random_bits(seed, position) >> np.uint64(11)) * 2.0**-53


def uniforms(seed: int, positions: Longs) -> Floats:
    """Return `uniform` at each position."""
    values = np.empty(len(positions))
    _fill_uniforms(seed, positions, values)
    return values


@lean
def _fill_uniforms(seed: int, positions: Longs, values: Floats) -> None:
    for i in range(len(positions)):
        values[i] = uniform(seed, positions[i])
