"""Streamed searches on networks where the clusters of whole nodes are not the communities."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import normalized_mutual_info_score

import bigmlcd
from benchmarks.feed import days
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.methods.leiden.level import state_level
from bigmlcd.methods.leiden.problem import make_problem
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.metrics.model import make_model
from tests.support import planted

pytestmark = pytest.mark.usefixtures("streamed")


def unlike_layers(group_counts, n_nodes=1500, shuffled=True):
    """Return a layer for each number of groups, and the groups of all layers, kept apart."""
    edges, truth = [], []
    for layer, n_groups in enumerate(group_counts):
        names = np.random.default_rng(layer * shuffled).permutation(n_nodes)
        own, groups = planted(n_nodes, 1, n_groups, degree=12, seed=layer)
        edges.append(own.assign(layer=layer, source=names[own.source], target=names[own.target]))
        truth.append(
            groups.assign(layer=layer, node=names, community=groups.community + 99 * layer)
        )
    return pd.concat(edges), pd.concat(truth)


def test_leiden_finds_the_groups_of_independent_layers():
    edges, truth = unlike_layers([40, 40, 40], n_nodes=16_000)
    found = bigmlcd.detect(edges).to_pandas().merge(truth, on=["node", "layer"])
    for _, rows in found.groupby("layer"):
        assert normalized_mutual_info_score(rows.community_x, rows.community_y) > 0.9


def test_leiden_refines_groups_of_every_size(monkeypatch):
    monkeypatch.setattr("bigmlcd.methods.multilevel.limits.SMALL_COARSE_GRAPH", 2**22)
    random, n_nodes, layers = np.random.default_rng(0), 8000, []
    shares = random.pareto(0.8, 400).clip(max=400) + 1
    usual = random.choice(400, n_nodes, p=shares / shares.sum())
    for layer in range(3):
        groups = np.where(random.random(n_nodes) < 0.3, random.permutation(usual), usual)
        order, source = np.argsort(groups), random.integers(n_nodes, size=20_000)
        own = (np.searchsorted(groups[order], groups[source], x) for x in ("left", "right"))
        is_random = random.random(len(source)) < 0.3
        target = np.where(is_random, random.permutation(source), order[random.integers(*own)])
        layers.append(pd.DataFrame({"layer": layer, "source": source, "target": target}))
    streamed = bigmlcd.detect(pd.concat(layers), omega=0.3).summary["modularity"]
    monkeypatch.undo()
    assert streamed > bigmlcd.detect(pd.concat(layers), omega=0.3).summary["modularity"] - 0.003


@pytest.mark.parametrize("shuffled", [True, False])
def test_mapeq_finds_modules_that_differ_between_layers(shuffled):
    edges, truth = unlike_layers([30, 30, 3], shuffled=shuffled)
    found = bigmlcd.detect(edges, "mapeq").summary["codelength"]
    assert found <= bigmlcd.score(edges, truth)["codelength"]


def test_mapeq_joins_the_fragments_of_two_large_groups():
    edges, truth = planted(8000, 3, n_groups=2, degree=12, mixing=0.3)
    found = bigmlcd.detect(edges, "mapeq").summary
    assert found["n_communities"] == 2
    assert found["codelength"] <= bigmlcd.score(edges, truth)["codelength"]


def test_mapeq_follows_modules_that_merge_and_split_in_time():
    feed = list(islice(days(2000, 16), 20))
    edges, rows = pd.concat(day.edges for day in feed), []
    for layer, day in enumerate(feed):
        groups = day.truth + 99 * layer
        rows.append(groups.rename_axis("node").reset_index().assign(layer=layer))
    found = bigmlcd.detect(edges, "mapeq", relax_limit=1).summary["codelength"]
    informed = bigmlcd.detect(edges, "mapeq", relax_limit=1, initial=pd.concat(rows)).summary
    assert found <= 1.001 * informed["codelength"]


def test_two_neighbours_of_one_round_do_not_trade_labels_for_ever(engine):
    network = bigmlcd.read({"source": np.arange(0, 600, 2), "target": np.arange(1, 600, 2)})
    model, stream = make_model(network, 1.0, 1.0, None), stream_network(engine, network, "all", 0)
    level = state_level(make_problem(stream, model), model)
    # Other nodes keep each label in use, so the driver would admit both halves of a trade.
    labels = level.move(np.arange(600, dtype=np.int32) % 200, Rule(), tolerance=0.0).labels
    assert (labels[::2] == labels[1::2]).all()
