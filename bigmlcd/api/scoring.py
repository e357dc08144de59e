"""Score a partition that came from anywhere."""

from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.partitions import open_partition
from bigmlcd.methods.parameters import record
from bigmlcd.methods.score_parameters import ScoreParameterKeywords, ScoreParameters
from bigmlcd.methods.scoring import score_partition
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.result import as_partition
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.network import sizes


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
        With negative weights there is no walker, and the code length is None.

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
        scores = score_partition(engine, network, source, parameters)
        return scores | {"parameters": record(parameters, network), **sizes(network)}
