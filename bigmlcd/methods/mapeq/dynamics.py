"""Settle how the walker changes layer, from the options and the network."""

from dataclasses import dataclass

import numpy as np

from bigmlcd.blocks.streamed import Stream
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Floats
from bigmlcd.methods.mapeq.parameters import DEFAULT_RELAX_RATE, WalkParameters
from bigmlcd.methods.mapeq.switching import joins_own_copies
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.parameters import Gamma
from bigmlcd.metrics.model import by_layer
from bigmlcd.store.network import Network, layer_texts, manifest_of


@dataclass(frozen=True)
class Dynamics:
    """`between` is how the walker changes layer: relax (equation 2), similarity, switch
    (equation 1) or link."""

    between: str
    relax_rate: float
    relax_limit: int | None
    teleport: str

    @property
    def is_free(self) -> bool:
        """Whether the walker relaxes to every layer alike."""
        return self.between == "relax" and self.relax_limit is None


def choose_dynamics(stream: Stream, arcs: Arcs, given: WalkParameters) -> Dynamics:
    manifest = manifest_of(stream.network)
    if not manifest.n_inter_edges:
        if given.inter_edges is not None:
            raise InputError("This network has no inter-layer edges. Leave out --inter-edges.")
        rate = DEFAULT_RELAX_RATE if given.relax_rate is None else float(given.relax_rate)
        limit = None if given.relax_limit is None else min(given.relax_limit, len(manifest.layers))
        between = "similarity" if given.relax_by == "jsd" else "relax"
        return Dynamics(between, rate, limit, given.teleport)
    if given.relax_rate is not None or given.relax_limit is not None or given.relax_by is not None:
        raise InputError(
            "This network's inter-layer edges say how the walker changes layer. "
            "Leave out --relax-rate, --relax-limit and --relax-by."
        )
    can_switch = joins_own_copies(stream, arcs)
    if given.inter_edges == "switch" and not can_switch:
        raise InputError(
            "--inter-edges switch needs every inter-layer edge to join a node to itself. "
            "Use --inter-edges link."
        )
    # An Infomap file says which it means, by its section.
    usual = "switch" if can_switch and manifest.attributes.get("inter_switches", True) else "link"
    return Dynamics(given.inter_edges or usual, 0.0, None, given.teleport)


def flow_layer_weights(network: Network, given: Gamma | None) -> Floats:
    """Return the factor on each layer's edges; refuse weights that a walker cannot follow."""
    if manifest_of(network).signed:
        raise InputError(
            "--method mapeq needs positive weights, and this network is signed. "
            "Use --method leiden, or leave out the negative edges and --signed."
        )
    if given is None:
        return np.ones(network.n_layers)
    weights = by_layer(given, layer_texts(network), "--layer-weights", signed=True)
    if (weights <= 0).any():
        raise InputError(
            "--method mapeq needs --layer-weights above 0. Use --method leiden for negative "
            "ones, or --layers to leave a layer out."
        )
    return weights
