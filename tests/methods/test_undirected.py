import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from sklearn.metrics import adjusted_mutual_info_score

import bigmlcd
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.methods.parameters import ModelParameters
from bigmlcd.methods.undirected import symmetrised
from tests.support import cases, dense, planted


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


@pytest.mark.parametrize("coupling", ["categorical", "shared"])
@pytest.mark.parametrize(
    ("method", "options"), [("bp", {"communities": 3}), ("mpbtv", {}), ("dgfm3", {"eigenpairs": 4})]
)
def test_layer_weights_choose_between_layers_that_disagree(method, options, coupling):
    edges = pd.concat(planted(120, 1, n, 12, 0.1)[0].assign(layer=n) for n in (3, 4))
    omega = 0.0 if coupling == "shared" else 1.0
    result = bigmlcd.detect(edges, method, coupling=coupling, layer_weights=[5, 0.02], **options)
    table = result.to_pandas()
    matrices = dense(edges.assign(weight=edges.layer.map({3: 5, 4: 0.02})), omega=omega)
    expected = matrices.modularity(matrices.labels(table))
    assert result.summary["modularity"] == pytest.approx(expected)
    assert adjusted_mutual_info_score(table.community, table.node % 3) > 0.95


@pytest.mark.parametrize("method", ["bp", "mpbtv", "dgfm3"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer_weights": [1, -1, 1]}, "{} needs --layer-weights above 0"),
        ({"layer_weights": [1, 0, 1]}, "{} needs --layer-weights above 0"),
        ({"null_model": "constant"}, "{} does not use --null-model"),
        ({"consensus": True}, "{} does not use --consensus"),
        ({"coupling": "shared", "omega": 2}, "Leave out --omega"),
    ],
)
def test_other_models_are_refused_by_name(method, options, message):
    with pytest.raises(bigmlcd.InputError, match=message.format(method)):
        bigmlcd.detect(planted()[0], method, **options)


@pytest.mark.parametrize("method", ["bp", "mpbtv", "dgfm3", "extraction"])
def test_a_signed_network_is_refused_by_name(method):
    edges = planted()[0].assign(weight=lambda rows: 1.0 - 2 * (rows.index % 5 == 0))
    with pytest.raises(bigmlcd.InputError, match=f"{method} needs positive weights"):
        bigmlcd.detect(edges, method, signed=True)
