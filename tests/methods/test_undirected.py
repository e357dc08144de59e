import numpy as np
from hypothesis import given

import bigmlcd
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.methods.parameters import ModelParameters
from bigmlcd.methods.undirected import symmetrised
from tests.support import cases


@given(case=cases())
def test_symmetrising_equals_reading_as_undirected(engine, case):
    def arcs(directed):
        network = bigmlcd.read(case.edges, **case.reading | {"directed": directed})
        blocks = load_blocks(engine, network, "active", 60)
        blocks, model = symmetrised(engine, blocks, ModelParameters().model(network))
        parts = list(engine.fetch(blocks.parts))
        weights = [[part.arcs.full_weights() for part in parts]]
        weights += [[part.inter.full_weights() for part in parts], [p.strength for p in parts]]
        return np.concatenate([model.totals, *map(np.concatenate, weights)])

    assert np.allclose(arcs(True), arcs(False))
