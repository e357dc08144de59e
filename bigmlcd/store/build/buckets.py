"""Names meet the store's nodes in buckets, by a hash of their text."""

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out
from bigmlcd.kernels.arrays import Ints, group_by
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.format.names import hash_names
from bigmlcd.store.network import Network, NodeNames, name_parts, name_starts

_NAMES_IN_A_BUCKET = 2**20


def count_buckets(n_names: int) -> int:
    return 1 + n_names // _NAMES_IN_A_BUCKET


def hash_buckets(text: pa.Array, n_buckets: int) -> dict[int, Ints]:
    """Return the places of the names in each bucket."""
    if n_buckets == 1:
        return split(np.arange(len(text), dtype=np.int32), np.array([0, len(text)]))
    indptr, order = group_by((hash_names(text) % n_buckets).astype(np.int32), n_buckets)
    return split(order, indptr)


def deal_nodes(engine: Engine, network: Network, n_buckets: int) -> Mail:
    """Send each bucket the names of its nodes, as text, and their numbers."""
    starts = Each(name_starts(network)[:-1].tolist())
    return engine.step(_deal_nodes, Each(name_parts(network)), starts, n_buckets).mail


def _deal_nodes(part: NodeNames, start: int, n_buckets: int) -> Out:
    text = part.read().cast(TEXT)
    buckets = hash_buckets(text, n_buckets)
    return Out(send={b: (text.take(from_numpy(at)), at + start) for b, at in buckets.items()})
