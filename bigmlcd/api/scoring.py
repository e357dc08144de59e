"""Score a partition that came from anywhere."""

import dataclasses
from typing import Any, TypeVar

from bigmlcd.api.options import refuse_options, split_options
from bigmlcd.api.reading import as_network, sizes
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.blocks.labels import join_labels
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import at_depth, count_depths, open_partition
from bigmlcd.methods.mapeq.dynamics import choose_dynamics
from bigmlcd.methods.mapeq.hierarchy import measure_tree
from bigmlcd.methods.mapeq.level import state_level
from bigmlcd.methods.mapeq.parameters import FlowParameters
from bigmlcd.methods.outcome import rank_communities
from bigmlcd.methods.parameters import ModelParameters, record
from bigmlcd.metrics.flow import compute_flow
from bigmlcd.metrics.modularity import modularity
from bigmlcd.progress import log
from bigmlcd.result import as_partition
from bigmlcd.store.build.importing import piece_rows

_BYTES_PER_ARC = 100

T = TypeVar("T", ModelParameters, FlowParameters)


def score(network: Any, partition: Any, **options: Any) -> dict[str, Any]:
    """Return the modularity and the code length of a result, or of a table of communities.

    A table without a layer column holds in every layer. `options` are `gamma`, `omega`,
    `coupling`, `presence`, `relax_rate`, `relax_limit`, `teleport` and `inter_edges`, those of
    `read`, and where to run.
    """
    reading, where, rest = split_options(options)
    parameters, walker = _take(ModelParameters, rest), _take(FlowParameters, rest)
    refuse_options("score", rest)
    with open_engine(**where) as engine:
        network = as_network(engine, network, reading)
        source = open_partition(as_partition(partition), piece_rows(engine.plan), network)
        model = parameters.model(network)
        blocks = load_blocks(engine, network, parameters.presence, _BYTES_PER_ARC)
        joined = join_labels(engine, blocks, source)
        if joined.n_unlabelled:
            raise InputError(
                f"{source.name} has no community for {joined.n_unlabelled:,} state nodes, such as "
                f"{joined.example}. Add a row for each, or check --presence."
            )
        if joined.n_unknown_rows:
            log.warning("%s: %d rows name no state node.", source.name, joined.n_unknown_rows)
        ranking = rank_communities(engine, joined.labels)
        dynamics = choose_dynamics(engine, blocks, walker)
        level = state_level(engine, blocks, compute_flow(engine, blocks, dynamics))
        depths = [ranking.communities]
        if (n_depths := count_depths(engine, source)) > 1:
            log.info("The code length is that of the nested modules in %s.", source.name)
            depths = [
                join_labels(engine, blocks, at_depth(source, d + 1)).labels for d in range(n_depths)
            ]
        tree = measure_tree(level, depths)
        return {
            "modularity": modularity(engine, blocks, model, ranking.communities),
            "codelength": tree.codelength,
            "one_module_codelength": float(tree.depths[0].flat_costs[0]),
            "parameters": record(parameters, network) | record(walker, network),
            **sizes(network),
            **ranking.summary(),
            "n_unmatched_rows": joined.n_unknown_rows,
        }


def _take(kind: type[T], options: dict[str, Any]) -> T:
    names = [field.name for field in dataclasses.fields(kind)]
    return kind(**{name: options.pop(name) for name in names if name in options})
