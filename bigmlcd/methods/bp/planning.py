"""How many states a network may have, how many get full messages, and the memory for them."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import STATE_LOAD
from bigmlcd.kernels.arrays import Longs
from bigmlcd.kernels.lanes import QUAD
from bigmlcd.linalg.eigen import bytes_per_row
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.metrics.model import Model
from bigmlcd.store.network import Network, manifest_of

_WIRING_BYTES = 90


class Limits(NamedTuple):
    most_states: int
    #: A run with more states than this has sparse messages.
    most_full_states: int
    #: The working memory of the hungriest task, spread over what `load_blocks` counts.
    bytes_per_arc: int


def plan_limits(network: Network, model: Model, parameters: BpParameters) -> Limits:
    manifest, everywhere = manifest_of(network), parameters.presence == "all"
    sizes = np.array([manifest.n_nodes if everywhere else x.n_states for x in manifest.layers])
    n_states, n_arcs = int(sizes.sum()), manifest.n_arcs + _count_coupling_arcs(model, sizes)
    given = parameters.communities or parameters.max_communities
    most = given or min(tuning.MOST_STATES, max(tuning.MOST_FIELD_CELLS // len(sizes), 2))
    if parameters.marginals:
        most = given or min(most, tuning.MOST_FULL_STATES)

    affordable = max(tuning.MOST_FULL_VALUES // max(n_arcs, 1), tuning.ALWAYS_FULL_STATES)
    full = min(given or tuning.USUAL_FULL_STATES, tuning.MOST_FULL_STATES, most)
    if parameters.messages == "full":
        most = full
    elif parameters.messages == "sparse":
        full = 0
    else:
        full = min(full, affordable)

    # A sweep has its input, its output, and a copy of up to half of that.
    row = 10 * QUAD * math.ceil(full / QUAD)
    sweeping = n_arcs * max(row + 12, _WIRING_BYTES) + 2 * n_states * max(row, 10 * QUAD)
    solving = n_arcs * _WIRING_BYTES + n_states * bytes_per_row(max(full - 1, 1), n_states)
    load = max(manifest.n_arcs + STATE_LOAD * n_states, 1)
    return Limits(most, full, math.ceil(max(sweeping, solving) / load))


def _count_coupling_arcs(model: Model, sizes: Longs) -> int:
    """Return about how many coupling arcs carry messages, given the layers' state nodes."""
    if model.categorical:
        return int(sizes.sum()) * (min(len(sizes), tuning.LARGEST_CLIQUE) - 1)
    matrix = model.matrix
    return int(np.minimum(sizes[matrix.row_of_entries()], sizes[matrix.indices]).sum())
