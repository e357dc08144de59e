"""First partitions from modularity, which finds groups far more cheaply than the map equation."""

import numpy as np

from bigmlcd.blocks.streamed import Stream
from bigmlcd.kernels.arrays import Floats, Ints
from bigmlcd.methods.leiden import level as modularity
from bigmlcd.methods.leiden import search as leiden
from bigmlcd.methods.leiden.fit import fits_poorly, unexplained_share
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.leiden.limits import MOST_UNEXPLAINED, START_RESOLUTION
from bigmlcd.methods.leiden.problem import make_problem
from bigmlcd.methods.mapeq.dynamics import Dynamics
from bigmlcd.methods.mapeq.limits import MOST_COPIES_ALONE
from bigmlcd.methods.multilevel.climbing import climb
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.metrics.model import make_model
from bigmlcd.store.network import manifest_of

BY_LAYER = "given by layer"


def make_guide(
    stream: Stream, arcs: Arcs, layer_weights: Floats, pins: Ints | None
) -> ModularityLevel:
    """Return the network under modularity, with coupling as strong as a mean edge."""
    manifest = manifest_of(stream.network)
    totals = np.array([layer.total_strength for layer in manifest.layers])
    weight = float(totals @ layer_weights) / max(manifest.n_arcs, 1)
    model = make_model(stream.network, 1.0, 1.0 if manifest.n_inter_edges else weight, None)
    model = model._replace(layer_weights=layer_weights)
    return modularity.state_level(make_problem(stream, model, arcs), model, pins)


def rough_partitions(guide: ModularityLevel, dynamics: Dynamics, seed: int) -> dict[str, Ints]:
    """Return the partitions that a search starts from, by name.

    On a large network, modularity goes on to merge groups that the map equation would have to part
    again. So there its first clusters are the start, and others only if those may be wrong.
    """
    if guide.arcs.is_resident:
        return {"given": leiden.start(guide, "summed", seed)}
    sharp, copies = guide.sharpened(START_RESOLUTION), guide.arcs.sizes.most_rows
    clusters = leiden.cluster_nodes(sharp, seed)
    found, unexplained = {"given": clusters}, unexplained_share(guide, clusters)
    do_layers_differ = unexplained > MOST_UNEXPLAINED
    if do_layers_differ:
        # They may be fragments of large groups, which the map equation does not join two by two.
        found["merged"] = leiden.merge_clusters(guide, clusters, seed).labels
        if unexplained > 1 - MOST_UNEXPLAINED:
            do_layers_differ = fits_poorly(guide, found["merged"])
    # No move of single state nodes would cut a cluster of whole nodes between layers. If the walker
    # keeps to some layers, modules nearly always begin and end.
    if copies > 1 and (not dynamics.is_free or (do_layers_differ and copies <= MOST_COPIES_ALONE)):
        found[BY_LAYER] = climb(sharp.uncoupled(), sharp.singletons(), seed, False)
    return found
