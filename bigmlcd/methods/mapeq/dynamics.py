"""Settle how the walker changes layer, from the options and the network."""

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.methods.mapeq.parameters import DEFAULT_RELAX_RATE, FlowParameters
from bigmlcd.metrics.flow import Dynamics
from bigmlcd.store.network import manifest_of


def choose_dynamics(engine: Engine, blocks: Blocks, given: FlowParameters) -> Dynamics:
    manifest = manifest_of(blocks.network)
    if not manifest.n_inter_edges:
        if given.inter_edges is not None:
            raise InputError("This network has no inter-layer edges. Leave out --inter-edges.")
        rate = DEFAULT_RELAX_RATE if given.relax_rate is None else float(given.relax_rate)
        limit = None if given.relax_limit is None else min(given.relax_limit, len(manifest.layers))
        return Dynamics("relax", rate, limit, given.teleport)
    if given.relax_rate is not None or given.relax_limit is not None:
        raise InputError(
            "This network's inter-layer edges say how the walker changes layer. "
            "Leave out --relax-rate and --relax-limit."
        )
    can_switch = all(engine.collect(_joins_own_copies, blocks.parts, len(manifest.layers)))
    if given.inter_edges == "switch" and not can_switch:
        raise InputError(
            "--inter-edges switch needs every inter-layer edge to join a node to itself. "
            "Use --inter-edges link."
        )
    # An Infomap file says which it means, by its section.
    usual = "switch" if can_switch and manifest.attributes.get("inter_switches", True) else "link"
    return Dynamics(given.inter_edges or usual, 0.0, None, given.teleport)


def _joins_own_copies(block: Block, n_layers: int) -> bool:
    nodes = np.append(block.keys // n_layers, -1)
    others = np.minimum(block.inter.indices, len(block.keys))
    return np.array_equal(nodes[block.inter.row_of_entries()], nodes[others])
