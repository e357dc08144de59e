"""The tables `nodes` and `states`: how each node moves between communities, and its role there."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.analysis.columns import as_table, ratio, starts_a_run
from bigmlcd.analysis.groups import Groups, sum_groups, z_scores
from bigmlcd.analysis.labelling import LabelledNetwork
from bigmlcd.analysis.rosters import Roster, Rosters
from bigmlcd.analysis.weighing import Strengths, Wanted, is_directed, signs_of, weigh
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Mail, Parts
from bigmlcd.formats.bipartite import BIPARTITE
from bigmlcd.kernels.arrays import Array, Floats, Longs, number_keys
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.network import manifest_of

#: For each sign in turn: a roster's `Strengths`, and the sums of its rows' groups.
_Weights = Strengths | dict[int, Groups]


class _Frame(NamedTuple):
    """What a task needs to know of the whole result."""

    layers: pa.Array
    n_communities: int
    #: What the columns of each sign begin with.
    prefixes: list[str]
    #: Whether a node can have edges both in and out, with a participation each.
    has_directions: bool


def states_table(engine: Engine, labelling: LabelledNetwork) -> Parts[pa.Table]:
    frame, weights = _measure(engine, labelling.rosters, labelling)
    return engine.map(_describe_states, labelling.rosters.parts, frame, *weights)


def nodes_table(
    engine: Engine, rosters: Rosters, labelling: LabelledNetwork | None
) -> Parts[pa.Table]:
    """Without the network, the table lacks the columns that need edges."""
    frame, weights = _measure(engine, rosters, labelling)
    return engine.map(_describe_nodes, rosters.parts, frame, *weights)


def _measure(
    engine: Engine, rosters: Rosters, labelling: LabelledNetwork | None
) -> tuple[_Frame, list[Parts[Strengths] | Mail]]:
    frame = _Frame(rosters.layers, int(np.count_nonzero(rosters.sizes)), [], False)
    if labelling is None:
        return frame, []
    signs, weights = signs_of(labelling.network), list[Parts[Strengths] | Mail]()
    for sign in signs.values():
        strengths = weigh(engine, labelling, Wanted(participation=True, sign=sign)).strengths
        weights += [strengths, sum_groups(engine, rosters, strengths).replies]
    is_bipartite = BIPARTITE in manifest_of(labelling.network).attributes
    has_directions = is_directed(labelling.network) and not is_bipartite
    return frame._replace(prefixes=[*signs], has_directions=has_directions), weights


def _roles(roster: Roster, frame: _Frame, weights: tuple[_Weights, ...]) -> dict[str, Floats]:
    """Return the columns that need edges, with a value for each row."""
    columns: dict[str, Array] = {}
    for prefix, strengths, groups in zip(frame.prefixes, weights[::2], weights[1::2], strict=True):
        assert isinstance(strengths, Strengths)
        assert isinstance(groups, dict)
        outward, inward = strengths.participation_out, strengths.participation_in
        own = {"strength": strengths.total, "inner_strength": strengths.inner}
        if frame.has_directions:
            own |= {"participation_out": outward, "participation_in": inward}
        else:  # They are equal; or, in a bipartite network, one of them is 0.
            own["participation"] = np.maximum(outward, inward)
        own["z_score"] = z_scores(roster, strengths, groups, len(frame.layers))
        columns |= {prefix + name: values for name, values in own.items()}
    return {name: values.astype(np.float64, copy=False) for name, values in columns.items()}


def _describe_states(roster: Roster, frame: _Frame, *weights: _Weights) -> pa.Table:
    return as_table(
        {"node": roster.names_of(roster.node_of_rows())}
        | {"layer": frame.layers.take(from_numpy(roster.layers)), "community": roster.communities}
        | _roles(roster, frame, weights)
    )


def _describe_nodes(roster: Roster, frame: _Frame, *weights: _Weights) -> pa.Table:
    nodes, n_nodes = roster.node_of_rows(), len(roster.names)
    is_state = starts_a_run(roster.state_keys(len(frame.layers)))
    state_nodes, labels = nodes[is_state], _label_states(roster.communities, is_state)

    n_layers = np.bincount(state_nodes, minlength=n_nodes)
    changes = np.bincount(state_nodes, starts_a_run(labels) & ~starts_a_run(state_nodes), n_nodes)
    owners, stays = _count_by_node(state_nodes, labels)
    n_pairs, n_alike = n_layers * (n_layers - 1), np.bincount(owners, stays * (stays - 1), n_nodes)
    n_communities = np.bincount(_count_by_node(nodes, roster.communities)[0], minlength=n_nodes)
    columns = {
        "n_layers": n_layers,
        "n_communities": n_communities,
        "flexibility": ratio(changes, n_layers - 1),
        "categorical_flexibility": ratio(n_pairs - n_alike, n_pairs),
        "promiscuity": ratio(n_communities - 1, frame.n_communities - 1),
    }
    for name, values in _roles(roster, frame, weights).items():
        columns[name] = np.bincount(nodes, values, n_nodes) / roster.lengths
    return as_table({"node": roster.names} | columns)


def _label_states(communities: Array, is_state: Array) -> Longs:
    """Give equal labels to the state nodes that have the same set of communities."""
    firsts = np.flatnonzero(is_state)
    labels, lengths = communities[firsts].astype(np.int64), np.diff(firsts, append=len(is_state))
    width = int(communities.max(initial=0)) + 1
    for depth in range(1, int(lengths.max(initial=0))):
        # The sets that go on get new labels, for what they had so far with their next community.
        longer = np.flatnonzero(lengths > depth)
        pairs = labels[longer] * width + communities[firsts[longer] + depth]
        labels[longer] = labels.max() + 1 + number_keys(pairs)[1]
    return labels


def _count_by_node(nodes: Longs, labels: Array) -> tuple[Longs, Longs]:
    """Return the node of each distinct (node, label), and how often that pair occurs."""
    width = int(labels.max(initial=0)) + 1
    pairs, places = number_keys(nodes * width + labels)
    return pairs // width, np.bincount(places)
