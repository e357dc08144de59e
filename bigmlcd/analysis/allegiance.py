"""The table `allegiance`: how often each two of some chosen nodes are in one community."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.analysis.columns import as_table, ratio
from bigmlcd.analysis.rosters import MOST_ROWS, Roster, Rosters, concatenate
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, number_keys
from bigmlcd.store.arrow import TEXT, from_strings, places_or_missing, to_flags
from bigmlcd.store.format.layers import list_some

#: Up to this many nodes, none need be chosen. Their table has 4 million rows.
MOST_UNCHOSEN = 2000


def allegiance_table(
    engine: Engine, rosters: Rosters, among: Sequence[str] | None
) -> Parts[pa.Table]:
    """List every ordered pair, in the order of `among`, so that the rows fold into a matrix."""
    if among is None and (n_nodes := int(rosters.starts[-1])) > MOST_UNCHOSEN:
        raise InputError(
            f"Allegiance has a row for each two nodes, and this result has {n_nodes:,} nodes. "
            "Choose some with --among."
        )
    names = None if among is None else from_strings(list(dict.fromkeys(among)))
    chosen = concatenate(engine.collect(_choose, rosters.parts, names))
    if names is not None:
        found = chosen.names.cast(TEXT)
        if missing := names.filter(pc.invert(pc.is_in(names, found))).to_pylist():
            raise InputError(
                f"--among names {list_some(missing)}, which no community of this result holds. "
                "Check the spelling, or leave it out."
            )
        chosen = chosen.take(np.argsort(places_or_missing(pc.index_in(found, names)), stable=True))
    n_chosen = len(chosen.names)
    n_strips = 1 + 2 * n_chosen**2 // MOST_ROWS
    strips = Each(np.array_split(np.arange(n_chosen), min(n_strips, max(n_chosen, 1))))
    return engine.map(_compare, strips, chosen, rosters.overlaps)


def _choose(roster: Roster, names: pa.Array | None) -> Roster:
    if names is None:
        return roster
    return roster.take(np.flatnonzero(to_flags(pc.is_in(roster.names.cast(TEXT), names))))


def _compare(strip: Array, chosen: Roster, overlaps: bool) -> pa.Table:
    """Compare the nodes of a strip with all that were chosen."""
    nodes, n_nodes = chosen.node_of_rows(), len(chosen.names)
    width = int(chosen.communities.max(initial=0)) + 1
    groups = number_keys(chosen.layers.astype(np.int64) * width + chosen.communities)[1]
    n_layers = _count_shared(strip, nodes, chosen.layers, n_nodes)
    if overlaps:  # Two nodes may share several communities in a layer, which still counts once.
        n_together = np.zeros_like(n_layers)
        for layer in np.unique(chosen.layers):
            here = chosen.layers == layer
            n_together += _count_shared(strip, nodes[here], groups[here], n_nodes) > 0
    else:
        n_together = _count_shared(strip, nodes, groups, n_nodes)
    return as_table(
        {"node": chosen.names_of(np.repeat(strip, n_nodes))}
        | {"other_node": chosen.names_of(np.tile(np.arange(n_nodes), len(strip)))}
        | {"n_layers": n_layers, "n_together": n_together}
        | {"allegiance": ratio(n_together, n_layers)}
    )


def _count_shared(strip: Array, nodes: Array, items: Array, n_nodes: int) -> Any:
    """For each node of the strip and then each node, count the items that both have."""
    from scipy.sparse import csr_array

    shape = n_nodes, int(items.max(initial=0)) + 1
    has = csr_array((np.ones(len(nodes), np.int64), (nodes, items)), shape).sign()
    return (has[strip] @ has.T).toarray().ravel()
