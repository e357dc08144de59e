"""The tasks of a round of moves across blocks.

Blocks send their boundary labels, and who passes through the boundary's hubs. Each then measures
its share of every module's flows and sends it to the module's owner, which answers with the totals.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import narrowed
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import (
    Csr,
    Floats,
    Ints,
    Longs,
    join,
    number_keys,
    stack_rows,
    sum_by_key,
)
from bigmlcd.kernels.randomness import uniforms
from bigmlcd.methods.mapeq import kernels
from bigmlcd.methods.mapeq.kernels import CUT, NET, RECEIVED, SENT, VISITS, Code, plogp
from bigmlcd.methods.mapeq.links import Links, flow_inside, make_reach
from bigmlcd.methods.multilevel.graph import make_sums, merge_rows
from bigmlcd.methods.multilevel.order import visiting_order
from bigmlcd.methods.multilevel.spread import Part, owner_ranges
from bigmlcd.methods.multilevel.tallies import make_tallies

_SIZE = kernels.COST  # Until a block moves nodes, this column counts them.
_MAX_SWEEPS = 30
# If all nodes moved at once, neighbours in different blocks would swap modules for ever.
_MOVING_SHARE = 0.75


class View(NamedTuple):
    """The modules that a block sees. After its nodes and ghosts, `labels` has an entry for each
    module in each ghost's hub, and those are the hub's `sources`."""

    ids: Longs
    labels: Ints
    sources: Csr


class Modules(NamedTuple):
    """A home is -1 where a block sees a module but has no part in it."""

    ids: Longs
    flows: Floats
    homes: Ints


def publish(part: Part, links: Links, labels: Longs, report: float = 0.0) -> Out:
    halo, mail = part.halo, {}
    if len(halo.rows):
        passing, hubs = links.walk.sources, halo.rows[:0]
        if len(links.hub_of):
            ids, places = number_keys(labels)
            passing = merge_rows(passing, None, places, len(ids))
            passing, hubs = (
                passing._replace(indices=narrowed(ids)[passing.indices]),
                links.hub_of[halo.rows],
            )
        for block, boundary in halo.outbox(narrowed(labels)).items():
            mail[block] = (
                boundary,
                passing.take_rows(hubs[halo.indptr[block] : halo.indptr[block + 1]]),
            )
    return Out(labels, mail, report)


def measure(
    part: Part,
    links: Links,
    labels: Longs,
    homes: Ints,
    inbox: dict[int, tuple[Longs, Csr]],
    bounds: Longs,
) -> Out:
    """Send each owner this block's share of the modules that it sees."""
    view, modules = _survey(part, links, labels, homes, inbox)
    members = part.graph.members
    # Several blocks hold each tie; the one with its first member counts its code words.
    is_mine = members.indices[members.indptr[:-1]] < len(labels)
    words = merge_rows(members.take_rows(np.flatnonzero(is_mine)), None, view.labels, len(view.ids))
    untied = part.graph.volumes.weights[VISITS::3] * (np.diff(part.graph.ties.indptr) == 0)
    entropies = np.bincount(words.indices, plogp(words.weights), len(view.ids)).astype(np.float64)
    entropies += np.bincount(view.labels[: len(labels)], plogp(untied), len(view.ids))
    cuts = owner_ranges(view.ids, bounds).tolist()
    mail = {
        block: (Modules._make(column[a:b] for column in modules), entropies[a:b])
        for block, (a, b) in enumerate(pairwise(cuts))
        if a < b
    }
    return Out(view, mail)


def answer(inbox: dict[int, tuple[Modules, Floats]]) -> Out:
    """Sum the shares, send the totals back, and keep each module's flows and Σ f(visits)."""
    shares = [share for share, _ in inbox.values()]
    ids, places = number_keys(join((share.ids for share in shares), np.int64))
    flows, homes, words = (
        np.zeros((len(ids), 4)),
        np.full(len(ids), -1, np.int32),
        np.zeros(len(ids)),
    )
    rows = np.split(places, np.cumsum([len(share.ids) for share in shares])[:-1])
    for at, (share, entropies) in zip(rows, inbox.values(), strict=False):
        flows[at] += share.flows
        words[at] += entropies
        homes[at] = np.maximum(homes[at], share.homes)
    mail = {block: (flows[at], homes[at]) for block, at in zip(inbox, rows, strict=False)}
    used, enters = sum_by_key(homes, (flows[:, CUT] - flows[:, NET]) / 2)
    costs = sum_by_key(homes, kernels.module_costs(flows) - words)[1]
    return Out((Modules(ids, flows, homes), words), mail, (used, enters, costs))


def move_once(
    part: Part,
    links: Links,
    view: View,
    answers: dict[int, tuple[Floats, Ints]],
    owned: tuple[Modules, Floats],
    index_rates: Floats,
    seed: int,
) -> Out:
    # A submodule that leaves takes an id of this block which no module has.
    free = part.ids[:0] if len(links.hub_of) else np.setdiff1d(part.ids, owned[0].ids, True)
    ids = np.concatenate([view.ids, free])
    flows = np.concatenate([*(flows for flows, _ in answers.values()), np.zeros((len(free), 4))])
    homes = join(
        [*(homes for _, homes in answers.values()), np.zeros(len(free), np.int32)], np.int32
    )
    code = _make_code(part, links, view, Modules(ids, flows, homes), index_rates)
    order = _order(part, links, seed)
    order = order[uniforms(seed, part.ids)[order] < _MOVING_SHARE]
    active = np.ones(len(view.labels), bool)
    saved = kernels.move_nodes(part.graph, links, code, order, active, len(view.ids), len(free))
    return publish(part, links, ids[code.labels[: len(part.ids)]], saved)


def move_whole(
    part: Part, links: Links, labels: Longs, homes: Ints, exits: Floats, seed: int, tolerance: float
) -> Longs:
    """With one block there is nothing to exchange, so sweep on until little is saved."""
    n_nodes = len(labels)
    view, (ids, flows, module_homes) = _survey(part, links, labels, homes, {})
    rates = exits + np.bincount(module_homes, (flows[:, CUT] - flows[:, NET]) / 2, len(exits))
    spare = n_nodes - len(ids)  # Labels for nodes that leave.
    modules = Modules(ids, np.pad(flows, ((0, spare), (0, 0))), np.pad(module_homes, (0, spare)))
    code, active, total = _make_code(part, links, view, modules, rates), np.ones(n_nodes, bool), 0.0
    order = _order(part, links, seed)
    for _ in range(_MAX_SWEEPS):
        saved = kernels.move_nodes(
            part.graph, links, code, order[active[order]], active, 0, n_nodes
        )
        total += saved
        if saved <= tolerance * total:
            break
    return part.ids[code.labels]


def _survey(
    part: Part, links: Links, labels: Longs, homes: Ints, inbox: dict[int, tuple[Longs, Csr]]
) -> tuple[View, Modules]:
    known = [labels, *(boundary for boundary, _ in inbox.values())]
    sources, end = [links.walk.sources], sum(map(len, known))
    for _, passing in inbox.values():
        known.append(passing.indices)
        entries = np.arange(end, end := end + len(passing.indices), dtype=np.int32)
        sources.append(passing._replace(indices=entries))
    ids, local = number_keys(join(known, np.int64))
    own, volumes = local[: len(labels)], part.graph.volumes.weights.reshape(-1, 3)
    flows = np.zeros((len(ids), 4))
    flows[:, VISITS] = np.bincount(own, volumes[:, VISITS], len(ids))
    flows[:, NET] = np.bincount(own, volumes[:, SENT] - volumes[:, RECEIVED], len(ids))
    flows[:, _SIZE] = np.bincount(own, minlength=len(ids))
    if len(links.hub_of):
        flows[:, CUT] = np.bincount(own, volumes[:, SENT] + volumes[:, RECEIVED], len(ids))
        flows[:, CUT] -= 2 * flow_inside(links.walk, local, len(ids))
    else:
        kernels.add_cuts(part.graph.arcs, local, flows)
    module_homes = np.full(len(ids), -1, np.int32)
    module_homes[own] = homes
    return View(ids, local, stack_rows(sources)), Modules(ids, flows, module_homes)


def _make_code(part: Part, links: Links, view: View, modules: Modules, index_rates: Floats) -> Code:
    flows, n_labels, labels = modules.flows, len(modules.flows), view.labels.copy()
    sizes = flows[:, _SIZE].astype(np.int32)
    flows[:, kernels.COST] = kernels.module_costs(flows)
    shared, passing = (
        make_tallies(m, labels, n_labels) for m in (part.graph.members, view.sources)
    )
    scratch = make_reach(n_labels), make_sums(n_labels), np.zeros(n_labels)
    return Code(labels, sizes, flows, modules.homes, index_rates.copy(), shared, passing, *scratch)


def _order(part: Part, links: Links, seed: int) -> Ints:
    """Visit a hub's state nodes in a row, so that its arcs are summed once for them all."""
    if not len(links.hub_of):
        return visiting_order(len(part.ids), seed)
    states = Csr(links.walk.hub_ptr, np.arange(len(part.ids), dtype=np.int32), np.empty(0))
    return states.take_rows(visiting_order(states.n_rows, seed)).indices
