import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import bigmlcd
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.methods.leiden import volumes
from bigmlcd.methods.leiden.connected import connected_parts
from bigmlcd.methods.leiden.level import state_level
from bigmlcd.methods.leiden.matching import match_layers
from bigmlcd.methods.leiden.problem import make_problem
from bigmlcd.methods.multilevel.moves import Rule
from bigmlcd.methods.parameters import VariantParameters
from tests.support import Case, cases, dense, planted, scatter, stream_everything


def make_level(engine, case):
    parameters, network = VariantParameters(**case.model), bigmlcd.read(case.edges, **case.reading)
    model = parameters.model(network)
    stream = stream_network(engine, network, parameters.presence, 0)
    return state_level(make_problem(stream, model), model)


@given(case=cases(), is_streamed=st.booleans())
def test_quality_follows_modularity_through_coarsening(engine, case, is_streamed):
    truth = dense(case.edges, **case.reading, **case.model)
    with pytest.MonkeyPatch.context() as patch:
        if is_streamed:
            stream_everything(patch)
        level = make_level(engine, case)
        clusters = scatter(level.n_rows, 16)
        coarse = level.contract(clusters, int(clusters.max()) + 1)
    four, two = (scatter(coarse.n_rows, k) for k in (4, 2))
    expected = truth.modularity(four[clusters]) - truth.modularity(two[clusters])
    on_coarse = coarse.quality(four) - coarse.quality(two)
    on_fine = level.quality(four[clusters]) - level.quality(two[clusters])
    total = level.total + level.measure(clusters).all_coupling
    assert np.array([on_coarse, on_fine]) / total == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("hashed", [False, True])
@given(case=cases(), randomised=st.booleans(), together=st.booleans())
def test_predicted_gain_is_the_real_gain(engine, monkeypatch, hashed, case, randomised, together):
    monkeypatch.setattr(volumes, "_SMALL_TABLE", -(2**40) if hashed else 2**40)
    level = make_level(engine, case)
    before = scatter(level.n_rows, 3)
    after, gain = level.move(before, Rule(together=together, randomised=randomised), 0.0)
    rise = level.quality(after) - level.quality(before)
    assert gain == pytest.approx(rise, abs=2**47 * 1e-6)


@settings(max_examples=60)
@given(cases(), st.booleans())
def test_communities_are_connected_ranked_and_scored(case, is_streamed):
    with pytest.MonkeyPatch.context() as patch:
        if is_streamed:
            stream_everything(patch)
        result = bigmlcd.detect(case.edges, **case.reading, **case.model)
    truth = dense(case.edges, **case.reading, **case.model)
    labels = truth.labels(result.to_pandas())
    assert result.summary["modularity"] == pytest.approx(truth.modularity(labels), abs=1e-12)
    inside = (truth.adjacency + truth.coupling) * (labels[:, None] == labels[None, :])
    assert connected_components(csr_array(inside), directed=False)[0] == labels.max() + 1
    assert (np.diff(np.bincount(labels)) <= 0).all()


@pytest.mark.usefixtures("streamed")
@given(cases(), st.integers(1, 3))
def test_components_are_scipys(engine, case, n_groups):
    level, truth = make_level(engine, case), dense(case.edges, **case.reading, **case.model)
    groups = scatter(level.n_rows, n_groups)
    inside = (truth.adjacency + truth.coupling) * (groups[:, None] == groups[None, :])
    expected = connected_components(csr_array(inside), False)[1]
    assert adjusted_rand_score(expected, connected_parts(level, groups)) == 1


def partitions(n_items):
    if n_items == 0:
        yield []
        return
    for rest in partitions(n_items - 1):
        yield from ([*rest, label] for label in range(max(rest, default=-1) + 2))


@pytest.mark.parametrize("seed", range(6))
def test_finds_the_brute_force_optimum(seed):
    edges = planted(4, 2, 2, degree=5, mixing=0.7, seed=seed)[0].assign(
        weight=lambda e: 1 + e.index % 3
    )
    options = {"omega": 0.4, "directed": seed % 2 == 1}
    truth = dense(edges, **options)
    best = max(truth.modularity(np.array(labels)) for labels in partitions(len(truth.states)))
    assert bigmlcd.detect(edges, trials=5, **options).summary["modularity"] == pytest.approx(best)


@pytest.mark.usefixtures("streamed")
def test_same_labels_on_threads_and_workers(tmp_path, client):
    edges, groups = planted(200, 2, degree=12)
    store = bigmlcd.import_network(edges, tmp_path / "net.zarr", shard_size=1200).path
    places = {"threads": {}, "one": {"workers": 1}, "three": {"client": client}}
    tables = [bigmlcd.detect(store, **place).to_pandas() for place in places.values()]
    assert bigmlcd.info(store)["n_shards"] == 4
    assert all(table.equals(tables[0]) for table in tables)
    assert adjusted_rand_score(groups.community[tables[0].node], tables[0].community) > 0.99


def test_trials_side_by_side_on_workers(client):
    edges, _ = planted(mixing=0.9)
    one, four = (bigmlcd.detect(edges, omega=0.3, trials=n) for n in (1, 4))
    assert four.to_arrow() == bigmlcd.detect(edges, omega=0.3, trials=4, client=client).to_arrow()
    assert four.summary["modularity"] >= one.summary["modularity"]
    assert bigmlcd.detect(edges, omega=0.3, seed=1).to_arrow() != one.to_arrow()


@pytest.mark.usefixtures("streamed")
def test_scratch_files_change_nothing(monkeypatch):
    network = bigmlcd.read(planted(400, 3, mixing=0.6)[0], shard_size=2500)
    expected = bigmlcd.detect(network).to_arrow()
    monkeypatch.setattr("bigmlcd.engine.runtime.machine_memory", lambda: 0)
    monkeypatch.setattr("bigmlcd.engine.tasks._SMALLEST_SPILL", 0)
    assert bigmlcd.detect(network).to_arrow() == expected


def test_an_initial_partition_is_kept_or_improved():
    edges, groups = planted(mixing=0.9)
    best = bigmlcd.detect(edges, trials=20)
    resumed = bigmlcd.detect(edges, initial=best, seed=5).summary
    assert (
        resumed["modularity"]
        >= best.summary["modularity"]
        > bigmlcd.detect(edges, seed=5).summary["modularity"]
    )
    partial = bigmlcd.detect(planted()[0], initial=groups[:60], shard_size=900).to_pandas()
    assert adjusted_rand_score(groups.community[partial.node], partial.community) == 1


@pytest.mark.parametrize("coupling", ["ordinal", "categorical"])
def test_matching_undoes_relabelling_by_layer(engine, coupling):
    case = Case(
        planted(n_layers=8)[0], {"shard_size": 2000}, {"coupling": coupling, "presence": "all"}
    )
    level = make_level(engine, case)
    rows = np.arange(level.n_rows, dtype=np.int32)
    aligned, shuffled = rows // 8 % 4, (rows // 8 + rows % 8 // 3) % 4
    matched = level.quality(match_layers(level, shuffled))
    assert level.quality(shuffled) < matched == pytest.approx(level.quality(aligned))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_weight_does_not_matter(unit):
    edges, _ = planted()
    scaled = bigmlcd.detect(edges.assign(weight=unit), omega=unit).summary["modularity"]
    assert scaled == pytest.approx(bigmlcd.detect(edges).summary["modularity"])


def test_a_thousand_layers():
    pairs = [*itertools.combinations(range(3), 2), *itertools.combinations(range(3, 6), 2)]
    edges = pd.DataFrame(
        [(t, *pair) for t in range(1000) for pair in pairs], columns=["layer", "source", "target"]
    )
    table = bigmlcd.detect(edges, omega=0.01).to_pandas()
    assert adjusted_rand_score(table.node // 3, table.community) == 1


# The best of 20 seeds of leidenalg 0.12, run to convergence.
@pytest.mark.parametrize(
    ("name", "presence", "gamma", "omega", "peer"),
    [
        ("florentine", "all", 0.6, 1, 0.68115),
        ("danio", "all", 1.2, 1, 0.97562),
        ("hepatitis", "all", 1.5, 1, 0.62668),
        ("herpes", "all", 1, 1, 0.91045),
        ("oryctolagus", "all", 0.4, 1, 0.95022),
        ("3sources", "all", 1.2, 1, 0.59193),
        ("bbc", "all", 0.8, 1, 0.74153),
        ("bbcs", "all", 0.6, 1, 0.51132),
        ("citeseer", "all", 0.6, 1, 0.61826),
        ("cora", "all", 0.8, 1, 0.56024),
        ("webkb", "all", 0.6, 1, 0.48233),
        ("wikipedia", "all", 1, 1, 0.69136),
        ("beach", "all", 0.2, 10, 0.94332),
        ("aucs", "active", 1, 1, 0.66252),
        ("euair", "active", 1, 1, 0.79174),
        ("auger", "active", 1, 1, 0.84805),
        ("arxiv", "active", 1, 1, 0.91008),
    ],
)
def test_as_good_as_leidenalg(data, name, presence, gamma, omega, peer):
    folder = data / "networks" / name
    options = {"nodes": folder / "nodes.csv", "presence": presence, "gamma": gamma, "omega": omega}
    result = bigmlcd.detect(folder / "edges.csv", trials=20, **options)
    assert result.summary["modularity"] >= peer - 0.0005
