"""Describe a network."""

from typing import Any, Unpack

from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.opening import as_network
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.store.format.verify import verify as verify_store
from bigmlcd.store.network import manifest_of, sizes


@takes(ReadOptions, EngineOptions)
def info(source: Any, *, verify: bool = False, **options: Unpack[InputKeywords]) -> dict[str, Any]:
    """Describe a network and its layers.

    Parameters
    ----------
    source : Network, path, data frame, graphs or matrices
        A network, or anything that `read` reads.
    verify : bool
        Read every chunk of a store, and raise `StoreError` if one is damaged.

    Returns
    -------
    dict
        The counts of nodes, state nodes and edges, an entry for each of the `layers`, how the
        input was read, and the network's `fingerprint`.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> facts = bigmlcd.info(edges)
    >>> facts["n_nodes"], facts["n_edges"], facts["directed"]
    (6, 7, False)
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    keywords.refuse_rest("info")
    with open_engine(where) as engine:
        network = as_network(engine, source, reading)
        if verify:
            verify_store(engine, network)
    manifest = manifest_of(network)
    return sizes(network) | {
        "n_states": sum(layer.n_states for layer in manifest.layers),
        "n_interlayer_edges": manifest.n_inter_edges,
        "n_shards": sum(len(pack.shards) for pack in manifest.packs),
        "directed": any(layer.directed for layer in manifest.layers),
        "weighted": any(layer.weighted for layer in manifest.layers),
        "layers": [
            {
                "name": int(layer.name) if manifest.layer_type == "int64" else layer.name,
                "n_nodes": layer.n_states,
                "n_edges": layer.n_edges,
                "directed": layer.directed,
                "weighted": layer.weighted,
            }
            for layer in manifest.layers
        ],
        "read_as": manifest.description,
        "row_counts": manifest.row_counts,
        "fingerprint": manifest.fingerprint,
        "verified": verify,
    }
