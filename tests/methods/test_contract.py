"""What every method promises, on the awkward networks."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from bigmlcd.methods.registry import METHODS


def cliques(layers, *groups):
    pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    rows = [(layer, *pair) for layer in layers for pair in pairs]
    return pd.DataFrame(rows, columns=["layer", "source", "target"])


TWO = range(8), range(8, 16)
LOOPS = pd.DataFrame({"layer": "a", "source": [0, 9, 20], "target": [0, 9, 20]})
NETWORKS = {
    "one layer": (cliques("a", *TWO, [0, 8]), {}),
    "an empty layer": (
        pd.concat([cliques("ac", *TWO).assign(weight=1), cliques("b", [0, 1]).assign(weight=0)]),
        {},
    ),
    "isolated nodes": (cliques("ab", *TWO), {"nodes": {"node": [30, 31], "layer": ["a", "b"]}}),
    "disconnected parts": (cliques("ab", *TWO, [20, 21], [22, 23]), {}),
    "self-loops": (pd.concat([cliques("ab", *TWO), LOOPS]), {}),
    "only self-loops": (LOOPS, {}),
    "two nodes": (cliques("a", [0, 1]), {}),
    "a thousand layers": (cliques(range(1000), range(3), range(3, 6)), {}),
    "more shards than nodes": (cliques("ab", range(3), range(3, 6)), {"shard_size": 12}),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", NETWORKS)
def test_contract(method, case, tmp_path):
    edges, options = NETWORKS[case]
    network = bigmlcd.read(edges, **options)
    result = bigmlcd.detect(network, method, output=tmp_path / "out")
    table, summary = result.to_pandas(), json.loads((tmp_path / "out/summary.json").read_text())

    assert list(table)[:3] == ["node", "layer", "community"]
    assert bigmlcd.load_result(tmp_path / "out").to_pandas().equals(table)
    assert np.isfinite(table.iloc[:, 2:].to_numpy(float)).all()
    sizes = np.bincount(table.community)
    assert len(sizes) == summary["n_communities"]
    assert sizes.all()
    assert (np.diff(sizes) <= 0).all()
    if method == "extraction":
        assert not table.duplicated(["node", "layer", "community"]).any()
        return
    assert (
        len(table.drop_duplicates(["node", "layer"]))
        == len(table)
        == bigmlcd.info(network)["n_states"]
    )
    objective = "codelength" if method == "mapeq" else "modularity"
    assert summary[objective] == pytest.approx(bigmlcd.score(network, result)[objective], abs=1e-9)
    if {*range(16)} <= {*table.node}:
        groups = [set(table.community[table.node.isin(group)]) for group in TWO]
        assert len(groups[0]) == len(groups[1]) == 1
        assert groups[0] != groups[1]
