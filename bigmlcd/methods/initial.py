"""The partitions that a user gives a search: one to start from, and one to keep fixed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.labels import Numbered, join_labels, number_labels
from bigmlcd.blocks.streamed import Stream
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import Flags, Ints
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.multilevel.labels import renumber, spread_to_nodes
from bigmlcd.methods.parameters import MoveParameters, record
from bigmlcd.methods.tracking import Earlier
from bigmlcd.progress import log
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.network import Network, manifest_of, node_names

# A result that was found with other values of these is still a result of the same search.
_INCIDENTAL_PARAMETERS = ("seed", "initial", "gains")


@dataclass(frozen=True)
class EarlierResult:
    """An initial partition that is a result of bigmlcd, whose community numbers should last."""

    name: str
    table: object
    next_number: int
    method: str
    parameters: dict[str, Any]
    layer_digests: dict[str, str]


class Given(NamedTuple):
    """Labels by state node. Each is None unless its option is given."""

    initial: Ints | None
    #: The community that a state node is fixed in, or -1.
    pins: Ints | None
    earlier: Earlier | None
    #: The layers that must be searched. That is all, unless an earlier result is updated.
    changed: Flags


def read_given(
    stream: Stream, method: str, parameters: MoveParameters, is_shared: bool = False
) -> Given:
    """Read `--initial` and `--fixed`. If `is_shared`, a node gets one label in all layers.

    A state node that the initial partition leaves out starts with its node's state node in the
    nearest earlier layer, or else alone.
    """
    node_ptr, initial, earlier, pins = stream.states.node_ptr, None, None, None
    if parameters.fixed is not None:
        pins = _read(stream, parameters.fixed).labels
        if is_shared:
            pins = one_for_each_node(stream, pins, "--fixed")
    if parameters.initial is not None:
        known = _read(stream, parameters.initial)
        initial = known.labels.copy()
        _inherit(node_ptr, initial)
        if isinstance(parameters.initial, EarlierResult):
            has_lost = _has_lost_layers(parameters.initial, stream.network)
            earlier = Earlier(known, initial.copy(), parameters.initial.next_number, has_lost)
        if is_shared:
            initial = spread_to_nodes(node_ptr, initial)
        _label_rest(node_ptr, initial, len(known.names))
        renumber(initial)
    return Given(initial, pins, earlier, _changed_layers(stream.network, method, parameters))


def one_for_each_node(stream: Stream, labels: Ints, source: str) -> Ints:
    """Give a label to all of a node's state nodes, or refuse a node that has two."""
    spread = spread_to_nodes(stream.states.node_ptr, labels)
    if len(rows := np.flatnonzero((labels >= 0) & (labels != spread))):
        node = int(np.searchsorted(stream.states.node_ptr, rows[0], "right")) - 1
        name = node_names(stream.network, node, node + 1).read()[0].as_py()
        raise InputError(
            f"{source} puts node {name!r} in two communities, and --coupling shared allows one. "
            "Give it the same in all layers, or choose another --coupling."
        )
    return spread


def layer_digests(network: Network) -> dict[str, str]:
    """Return a text for each layer that changes when its edges do."""
    layers = manifest_of(network).layers
    # A store of format 1 may have no digests, and then its counts stand in.
    return {x.name: x.digest or f"{x.n_edges} edges, {x.total_strength}" for x in layers}


def _changed_layers(network: Network, method: str, parameters: MoveParameters) -> Flags:
    earlier, digests = parameters.initial, {}
    if isinstance(earlier, EarlierResult) and (earlier.method, parameters.trials) == (method, 1):
        now = record(parameters, network)
        names = [name for name in now if name not in _INCIDENTAL_PARAMETERS]
        if all(earlier.parameters.get(name) == now[name] for name in names):
            digests = earlier.layer_digests
    changed: Flags = np.array(
        [digests.get(name) != x for name, x in layer_digests(network).items()]
    )
    return changed | (not changed.any())


def _has_lost_layers(partition: object, network: Network) -> bool:
    before = partition.layer_digests if isinstance(partition, EarlierResult) else {}
    return bool(before.keys() - layer_digests(network))


def _read(stream: Stream, partition: object) -> Numbered:
    table = partition.table if isinstance(partition, EarlierResult) else partition
    source = open_partition(table, piece_rows(stream.engine.plan), stream.network)
    joined = join_labels(stream.engine, stream, source)
    if joined.n_unknown_rows:
        # A store that keeps a window of layers drops some of yesterday's rows every night.
        tell = log.info if _has_lost_layers(partition, stream.network) else log.warning
        tell("%s: %d rows name no state node.", source.name, joined.n_unknown_rows)
    if joined.n_unlabelled:
        log.info("%d state nodes are not in %s.", joined.n_unlabelled, source.name)
    return number_labels(stream.engine, joined.labels)


@lean
def _inherit(node_ptr: Ints, labels: Ints) -> None:
    for node in range(len(node_ptr) - 1):
        for row in range(node_ptr[node] + 1, node_ptr[node + 1]):
            if labels[row] < 0:
                labels[row] = labels[row - 1]


@lean
def _label_rest(node_ptr: Ints, labels: Ints, n_labels: int) -> None:
    """Give the unlabelled state nodes of each node a label of their own."""
    for node in range(len(node_ptr) - 1):
        is_used = False
        for row in range(node_ptr[node], node_ptr[node + 1]):
            if labels[row] < 0:
                labels[row], is_used = n_labels, True
        n_labels += is_used
