"""The modularity and the code length of a given partition."""

from typing import Any

import numpy as np

from bigmlcd.blocks.labels import PartitionSource, join_labels, number_labels
from bigmlcd.blocks.streamed import Stream, stream_network
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import at_depth, count_depths
from bigmlcd.kernels.arrays import Ints
from bigmlcd.methods.initial import one_for_each_node
from bigmlcd.methods.leiden import level as leiden
from bigmlcd.methods.leiden.problem import make_problem, state_bytes
from bigmlcd.methods.mapeq import level as mapeq
from bigmlcd.methods.mapeq.dynamics import choose_dynamics
from bigmlcd.methods.mapeq.flow import compute_flow
from bigmlcd.methods.mapeq.hierarchy import measure_tree
from bigmlcd.methods.mapeq.limits import STATE_BYTES
from bigmlcd.methods.multilevel.labels import rank_labels
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.outcome import describe_sizes
from bigmlcd.methods.score_parameters import ScoreParameters
from bigmlcd.progress import log
from bigmlcd.store.network import Network, manifest_of


def score_partition(
    engine: Engine, network: Network, source: PartitionSource, parameters: ScoreParameters
) -> dict[str, Any]:
    model = parameters.model(network)
    n_bytes = max(state_bytes(network, model), STATE_BYTES)
    stream = stream_network(engine, network, parameters.presence, n_bytes)
    labels, n_unknown_rows = _read_labels(stream, source)
    if n_unknown_rows:
        log.warning("%s: %d rows name no state node.", source.name, n_unknown_rows)
    if model.shared:
        one_for_each_node(stream, labels, source.name)
    arcs, (labels, sizes) = Arcs.of(stream), rank_labels(labels)
    scores: dict[str, Any] = {
        "modularity": leiden.state_level(make_problem(stream, model, arcs), model).modularity(
            labels
        ),
        "codelength": None,
        "one_module_codelength": None,
    }
    weights = model.layer_weights if len(model.layer_weights) else np.ones(network.n_layers)
    if not manifest_of(network).signed and (weights > 0).all():
        dynamics, depths = choose_dynamics(stream, arcs, parameters), [labels]
        level = mapeq.state_level(arcs, *compute_flow(stream, arcs, dynamics, weights))
        if (n_depths := count_depths(engine, source)) > 1:
            log.info("The code length is that of the nested modules in %s.", source.name)
            depths = [_read_labels(stream, at_depth(source, d + 1))[0] for d in range(n_depths)]
        tree = measure_tree(level, depths)
        scores["codelength"] = tree.codelength
        scores["one_module_codelength"] = float(tree.depths[0].flat_costs[0])
    return scores | describe_sizes(sizes) | {"n_unmatched_rows": n_unknown_rows}


def _read_labels(stream: Stream, source: PartitionSource) -> tuple[Ints, int]:
    """Return a label for every state node, and how many rows name none."""
    joined = join_labels(stream.engine, stream, source)
    if joined.n_unlabelled:
        raise InputError(
            f"{source.name} has no community for {joined.n_unlabelled:,} state nodes, such as "
            f"{joined.example}. Add a row for each, or check --presence."
        )
    return number_labels(stream.engine, joined.labels).labels, joined.n_unknown_rows
