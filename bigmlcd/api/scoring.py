"""Score a partition that came from anywhere."""

from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.blocks.labels import join_labels
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.partitions import at_depth, count_depths, open_partition
from bigmlcd.methods.mapeq.dynamics import choose_dynamics
from bigmlcd.methods.mapeq.hierarchy import measure_tree
from bigmlcd.methods.mapeq.level import state_level
from bigmlcd.methods.outcome import rank_communities
from bigmlcd.methods.parameters import record
from bigmlcd.methods.score_parameters import ScoreParameterKeywords, ScoreParameters
from bigmlcd.metrics.flow import compute_flow
from bigmlcd.metrics.modularity import modularity
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.result import as_partition
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.network import sizes

_BYTES_PER_ARC = 100


class _Keywords(ScoreParameterKeywords, InputKeywords, total=False):
    pass


@takes(ScoreParameters, ReadOptions, EngineOptions)
def score(network: Any, partition: Any, **options: Unpack[_Keywords]) -> dict[str, Any]:
    """Give the modularity and the code length of any partition.

    Parameters
    ----------
    network : Network, path, data frame, graphs or matrices
        A network, or anything that `read` reads.
    partition : Result, path or data frame
        A result, or a table of node, layer and community. A table without a layer column holds
        in every layer.

    Returns
    -------
    dict
        `modularity`, `codelength` in bits, the sizes of the communities, and the `parameters`.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> halves = {"node": [*"abcdef"], "community": [0, 0, 0, 1, 1, 1]}
    >>> round(bigmlcd.score(edges, halves, gamma=0.5)["modularity"], 3)
    0.607
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    parameters = keywords.take(ScoreParameters)
    keywords.refuse_rest("score")
    with open_engine(where) as engine:
        network = as_network(engine, network, reading, parameters, partition)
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
        dynamics = choose_dynamics(engine, blocks, parameters)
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
            "parameters": record(parameters, network),
            **sizes(network),
            **ranking.summary(),
            "n_unmatched_rows": joined.n_unknown_rows,
        }
