import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import bigmlcd
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.kernels.arrays import Csr
from bigmlcd.methods.leiden import kernels, problem, search, volumes
from bigmlcd.methods.leiden.matching import assign
from bigmlcd.methods.leiden.rounds import Rounds
from bigmlcd.methods.leiden.whole import Whole
from bigmlcd.methods.multilevel.components import components
from bigmlcd.methods.multilevel.order import visiting_order
from bigmlcd.methods.parameters import ModelParameters
from tests.support import Case, cases, dense, planted


def levels(engine, case):
    """Return a case across blocks and as one, and the factor from their quality to 2μQ."""
    parameters, made = ModelParameters(**case.model), []
    for reading in (case.reading, {"directed": case.reading.get("directed")}):
        network = bigmlcd.read(case.edges, **reading)
        model = parameters.model(network)
        blocks, scale = (
            load_blocks(engine, network, parameters.presence, 80),
            problem.weight_scale(model),
        )
        made.append(
            Rounds(problem.make_spread(engine, blocks, model, scale), problem.make_null(model))
        )
    (part,) = engine.fetch(made[1].spread.parts)
    return made[0], Whole(part.ids, part.graph, made[1].null), 1 / scale


def scatter(ids, n_labels):
    return (ids * 2654435761 >> 7) % n_labels


@pytest.mark.usefixtures("late_gathering")
@given(case=cases())
def test_quality_follows_modularity_through_coarsening(engine, case):
    rounds, whole, unit = levels(engine, case)
    truth = dense(case.edges, **case.reading, **case.model)
    total = truth.adjacency.sum() + truth.coupling.sum()
    expected = truth.modularity(scatter(whole.ids, 4)) - truth.modularity(scatter(whole.ids, 2))
    for level in (rounds, whole):
        clusters = level.derive(lambda ids: scatter(ids, 16))
        coarse, _, project = level.contract(clusters, clusters)
        four, two = (coarse.derive(lambda ids, k=k: ids % k) for k in (4, 2))
        on_coarse = coarse.quality(four) - coarse.quality(two)
        on_fine = level.quality(project(four)) - level.quality(project(two))
        assert np.array([on_coarse, on_fine]) * unit == pytest.approx(expected * total, abs=1e-4)


@pytest.mark.parametrize("hashed", [False, True])
@given(case=cases(), seed=st.integers(0, 1))
def test_predicted_gain_is_the_real_gain(engine, monkeypatch, hashed, case, seed):
    monkeypatch.setattr(volumes, "_DENSE_SIZE", -(2**40) if hashed else 2**40)
    _, whole, unit = levels(engine, case)
    n_nodes, labels = whole.n_nodes, scatter(whole.ids, min(3, whole.n_nodes)).astype(np.int32)
    before, sizes = whole.quality(labels), np.bincount(labels, minlength=n_nodes).astype(np.int32)
    partition = kernels.make_partition(whole.graph, whole.null, labels, sizes)
    order, active = visiting_order(n_nodes, 1), np.ones(n_nodes, bool)
    rise = kernels.move_nodes(whole.graph, whole.null, partition, order, active, True, seed)
    assert bool(len(partition.table.keys)) == hashed
    assert rise * unit == pytest.approx((whole.quality(labels) - before) * unit, abs=1e-4)


@pytest.mark.usefixtures("late_gathering")
@settings(max_examples=60)
@given(cases(), st.booleans())
def test_communities_are_connected_ranked_and_scored(case, is_scattered):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Rounds, "is_scattered", lambda _: is_scattered)
        result = bigmlcd.detect(case.edges, **case.reading, **case.model)
    truth = dense(case.edges, **case.reading, **case.model)
    labels = truth.labels(result.to_pandas())
    assert result.summary["modularity"] == pytest.approx(truth.modularity(labels), abs=1e-12)
    inside = (truth.adjacency + truth.coupling) * (labels[:, None] == labels[None, :])
    assert connected_components(csr_array(inside), directed=False)[0] == labels.max() + 1
    assert (np.diff(np.bincount(labels)) <= 0).all()


@given(cases(), st.integers(1, 3))
def test_components_are_scipys(engine, case, n_groups):
    level, truth = levels(engine, case)[0], dense(case.edges, **case.reading, **case.model)
    labels = level.derive(lambda ids: ids * 7 // 5 % n_groups)
    groups, found = (
        np.concatenate([*engine.fetch(x)]) for x in (labels, components(level.spread, labels))
    )
    inside = (truth.adjacency + truth.coupling) * (groups[:, None] == groups[None, :])
    assert adjusted_rand_score(connected_components(csr_array(inside), False)[1], found) == 1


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


@pytest.mark.usefixtures("late_gathering")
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
    for level in levels(engine, case)[:2]:
        aligned = level.derive(lambda ids: ids // 8 % 4)
        shuffled = level.derive(lambda ids: (ids // 8 + ids % 8 // 3) % 4)
        matched = level.quality(search.match_layers(level, shuffled, 8))
        assert level.quality(shuffled) < matched == pytest.approx(level.quality(aligned))


@given(st.integers(0, 1000), st.integers(1, 7), st.integers(1, 7))
def test_assignment_is_optimal(seed, n_rows, n_columns):
    weights = np.random.default_rng(seed).integers(-5, 6, (n_rows, n_columns)).clip(0).astype(float)
    links = csr_array(weights)
    chosen = assign(Csr(links.indptr.astype(np.int64), links.indices, links.data))
    rows = np.flatnonzero(chosen >= 0)
    assert len(set(chosen[rows])) == len(rows)
    assert weights[rows, chosen[rows]].sum() == weights[linear_sum_assignment(weights, True)].sum()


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
