"""Read a network."""

from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.store.network import Network


@takes(ReadOptions, EngineOptions)
def read(source: Any, **options: Unpack[InputKeywords]) -> Network:
    """Open a store, or read a network from files, data frames, graphs or matrices.

    A network that is too large for memory goes to a temporary store under `scratch`.

    Parameters
    ----------
    source : path, data frame, graph or matrix
        One input, a list of them, or a dict of graphs or matrices by layer.

    Returns
    -------
    Network

    Examples
    --------
    >>> edges = {"layer": ["work", "work", "lunch"], "source": [*"aba"], "target": [*"bcc"]}
    >>> network = bigmlcd.read(edges)
    >>> network.n_nodes, network.n_layers, network.n_edges
    (3, 2, 3)
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    keywords.refuse_rest("read")
    with open_engine(where) as engine:
        return as_network(engine, source, reading)
