"""What the kernels know of a block: its edges, and the forces on it in a sweep.

A *variable* is what has a marginal: a state node or, under shared coupling, a node.
The two ends of an edge take turns, so the edge needs one *slot*: each end reads the other's
message there and leaves its own.
"""

from typing import Any, NamedTuple

from bigmlcd.kernels.arrays import Floats, Ints, Longs
from bigmlcd.kernels.jit import inline
from bigmlcd.kernels.lanes import Singles


class Graph(NamedTuple):
    """A block's edges and coupling. Weights are in units of the network's mean weight."""

    #: The arcs of each variable.
    indptr: Longs
    slots: Ints
    #: Empty when every weight is 1.
    weights: Singles
    #: By state node.
    layers: Ints
    strength: Singles
    #: The block's strength in each layer.
    layer_strength: Floats
    #: The state nodes of each node that has any.
    node_ptr: Longs
    #: Edges inside the block have the slots up to `cut_ptr[0]`, and those to block j the next run.
    cut_ptr: Longs
    shared: bool


class Forces(NamedTuple):
    #: s = e^(−βw) for each arc, or one value for all.
    slack: Singles
    #: γβ (θ / 2m − 1 / q) by layer and state, at the start of the sweep.
    field: Singles
    #: The change of the field since. Added to the field itself, it would be rounded away.
    drift: Singles
    #: How far a layer's field moves for each unit of strength that changes state.
    response: Singles
    #: βω of categorical coupling.
    clique: float


@inline
def variables_of(graph: Graph, node: int) -> Any:
    """Return the first of a node's variables, and the one after its last."""
    return (node, node + 1) if graph.shared else (graph.node_ptr[node], graph.node_ptr[node + 1])


@inline
def state_nodes_of(graph: Graph, variable: int) -> Any:
    if graph.shared:
        return range(graph.node_ptr[variable], graph.node_ptr[variable + 1])
    return range(variable, variable + 1)


@inline
def recoil_of(graph: Graph, forces: Forces, variable: int) -> float:
    """Return how hard a variable pushes itself back, through the field, when it changes state."""
    recoil = 0.0
    for i in state_nodes_of(graph, variable):
        recoil += forces.response[graph.layers[i]] * graph.strength[i] * graph.strength[i]
    return recoil
