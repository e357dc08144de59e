import numpy as np
import pytest

import bigmlcd
from bigmlcd.methods.registry import METHODS
from tests.support import planted


@pytest.mark.parametrize("method", METHODS)
def test_communities_do_not_depend_on_the_unit_of_the_weights(method):
    edges, _ = planted()
    weights = np.random.default_rng(0).integers(1, 4, len(edges))

    def communities(unit):
        coupling = {} if method in ("mapeq", "extraction") else {"omega": unit}
        result = bigmlcd.detect(edges.assign(weight=weights * unit), method, **coupling)
        assert result.summary["n_communities"] == 4
        return result.to_arrow().select(["node", "layer", "community"])

    assert communities(1e-50) == communities(1.0) == communities(1e50)
