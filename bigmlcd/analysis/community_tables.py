"""The tables `communities`, with a row for each community and layer, and `links`."""

import numpy as np
import pyarrow as pa

from bigmlcd.analysis.columns import as_table, ratio
from bigmlcd.analysis.groups import Groups, sum_groups
from bigmlcd.analysis.labelling import LabelledNetwork
from bigmlcd.analysis.rosters import MOST_ROWS, Rosters
from bigmlcd.analysis.weighing import (
    CommunityLinks,
    Wanted,
    is_directed,
    signs_of,
    sum_links,
    weigh,
)
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Floats, Longs, balanced_cuts, join, number_keys
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.network import manifest_of

#: Less than this share of a layer's weight outside a community is rounding: it holds it all.
_ROUNDING = 1e-12


def communities_table(
    engine: Engine, rosters: Rosters, labelling: LabelledNetwork | None
) -> Parts[pa.Table]:
    """Without the network, the table has the sizes alone."""
    if labelling is None:
        return engine.map(_describe, rosters.layers, {}, sum_groups(engine, rosters, None).parts)
    volumes, groups = {}, []
    for prefix, sign in signs_of(labelling.network).items():
        weighed = weigh(engine, labelling, Wanted(sign=sign))
        volumes[prefix] = weighed.volumes
        groups.append(sum_groups(engine, rosters, weighed.strengths).parts)
    return engine.map(_describe, rosters.layers, volumes, *groups)


def _describe(layers: pa.Array, volumes: dict[str, Floats], *by_sign: Groups) -> pa.Table:
    communities, places = np.divmod(by_sign[0].keys, max(len(layers), 1))
    columns = {
        "community": communities,
        "layer": layers.take(from_numpy(places)),
        "n_nodes": by_sign[0].sizes.astype(np.int64),
    }
    for (prefix, by_layer), groups in zip(volumes.items(), by_sign, strict=False):
        own, whole = groups.inner + groups.outer, by_layer[places]
        rest = np.where(whole - own > _ROUNDING * whole, whole - own, 0)
        columns |= {
            f"{prefix}inner_weight": groups.inner / 2,  # Each edge was counted at both ends.
            f"{prefix}outer_weight": groups.outer,
            f"{prefix}conductance": ratio(groups.outer, np.minimum(own, rest)),
        }
    return as_table(columns)


def links_table(engine: Engine, labelling: LabelledNetwork) -> Parts[pa.Table]:
    """The packs' links meet in ranges of their source."""
    network, sizes = labelling.network, labelling.rosters.sizes
    manifest, linked, signs = manifest_of(network), np.flatnonzero(sizes), signs_of(network)
    # A community's links grow with its size, until every pack has one to every other community.
    arcs = sizes * (manifest.n_arcs / max(sizes.sum(), 1))
    most_sent = np.append(np.minimum(arcs, len(manifest.packs) * len(linked)), 0)
    cuts = balanced_cuts(most_sent, 1 + int(most_sent.sum()) // MOST_ROWS) * len(sizes)
    mails = []
    for sign in signs.values():
        links = weigh(engine, labelling, Wanted(strengths=False, linked=linked, sign=sign)).links
        mails.append(engine.step(_deal_links, links, cuts).mail)
    options = [*signs], max(len(sizes), 1), is_directed(network)
    return engine.map(_list_links, *options, *mails, n=len(cuts) - 1)


def _deal_links(links: CommunityLinks, cuts: Longs) -> Out:
    ends = np.searchsorted(links.keys, cuts)
    ranges = {to: slice(ends[to], ends[to + 1]) for to in np.flatnonzero(np.diff(ends)).tolist()}
    return Out(
        send={to: CommunityLinks(links.keys[at], links.weights[at]) for to, at in ranges.items()}
    )


def _list_links(
    prefixes: list[str], n_communities: int, directed: bool, *inboxes: dict[int, CommunityLinks]
) -> pa.Table:
    by_sign = [sum_links(inbox.values()) for inbox in inboxes]
    keys, _ = number_keys(join((links.keys for links in by_sign), np.int64))
    sources, targets = np.divmod(keys, n_communities)
    columns: dict[str, Array] = {"source": sources, "target": targets}
    for prefix, links in zip(prefixes, by_sign, strict=True):
        weights = np.zeros(len(keys))
        weights[np.searchsorted(keys, links.keys)] = links.weights
        if not directed:
            weights[sources == targets] /= 2  # Each edge was counted at both ends.
        columns[f"{prefix}weight"] = weights
    return as_table(columns)
