"""Score a partition that came from anywhere."""

import dataclasses
from typing import Any

from bigmlcd.api.options import refuse_options, split_options
from bigmlcd.api.reading import as_network, sizes
from bigmlcd.engine.progress import log
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.methods.outcome import rank_communities
from bigmlcd.methods.parameters import ModelParameters, record
from bigmlcd.metrics.modularity import modularity
from bigmlcd.result import as_partition
from bigmlcd.store.blocks import load_blocks
from bigmlcd.store.build import piece_rows
from bigmlcd.store.labels import join_labels

_BYTES_PER_ARC = 80


def score(network: Any, partition: Any, **options: Any) -> dict[str, Any]:
    """Return the modularity of a partition: a result, or a table of node, layer and community.

    A table without a layer column holds in every layer. `options` are `gamma`, `omega`,
    `coupling` and `presence`, those of `read`, and where to run.
    """
    reading, where, rest = split_options(options)
    known = [field.name for field in dataclasses.fields(ModelParameters)]
    parameters = ModelParameters(**{name: rest.pop(name) for name in known if name in rest})
    refuse_options("score", rest)
    with open_engine(**where) as engine:
        source = open_partition(as_partition(partition), piece_rows(engine.plan))
        network = as_network(engine, network, reading)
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
        return {
            "modularity": modularity(engine, blocks, model, ranking.communities),
            "parameters": record(parameters, network),
            **sizes(network),
            **ranking.summary(),
            "n_unmatched_rows": joined.n_unknown_rows,
        }
