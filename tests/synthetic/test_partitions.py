"""What the copying process promises, against closed forms and a plain forward run."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import bigmlcd
from bigmlcd.kernels.randomness import random_bits, uniform
from bigmlcd.synthetic import copying, dependencies, nulls, partitions
from bigmlcd.synthetic.options import Parameters

EVEN = {"n_nodes": 20_000, "communities": 5, "concentration": np.inf}


def labels_of(model, **options):
    """Return the planted labels as nodes × layers."""
    truth = bigmlcd.generate(model, edges="none", **options).truth.to_pandas()
    return truth.pivot(index="node", columns="layer", values="community").to_numpy()


def copied_share(labels, a, b):
    """Take chance, which is one in five, out of the agreement between two layers."""
    return ((labels[:, a] == labels[:, b]).mean() - 0.2) / 0.8


def forward_run(matrix, times, n_nodes, n_updates=60):
    """Algorithm 1 as printed, with five even communities."""
    rng = np.random.default_rng(1)
    labels = rng.integers(5, size=(n_nodes, len(matrix)))
    for layers in (np.flatnonzero(times == time) for time in np.unique(times)):
        for layer in rng.choice(layers, len(layers) * n_updates):
            choices = np.column_stack([labels, rng.integers(5, size=n_nodes)])
            odds = [*matrix[:, layer], 1 - matrix[:, layer].sum()]
            labels[:, layer] = choices[np.arange(n_nodes), rng.choice(len(odds), n_nodes, p=odds)]
    return labels


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.5, 0.9, 1.0]))
def test_tracing_backwards_equals_running_forwards(seed, by_state, total):
    rng, n_nodes, n_layers = np.random.default_rng(seed), 3, 4
    times = rng.integers(2, size=n_layers)
    layer = np.arange(n_layers * (n_nodes if by_state else 1)) % n_layers
    allowed = (times[layer, None] <= times[layer]) & (layer[:, None] != layer)
    matrix = rng.random(allowed.shape) * allowed
    matrix *= total / np.maximum(matrix.sum(axis=0), 1e-9)
    sources, targets = np.array(np.nonzero(matrix))
    ones, size = np.ones_like(sources), None if by_state else n_layers
    dependency = dependencies.make_dependency(
        targets, sources, ones, matrix[sources, targets], size
    )
    null = nulls.sample_nulls(Parameters("custom", communities=64), times, 0 * times)
    process = copying.make_process(dependency, null, times, 3, seed)

    labels, schedule = np.empty((n_nodes, n_layers), int), process.schedule
    turns = np.repeat(np.arange(n_layers), np.diff(schedule.indptr))[np.argsort(schedule.updates)]
    for time, turn in enumerate(turns):
        for node in range(n_nodes):
            copy, draw = (
                uniform(np.uint64(random_bits(stream, node)), time)
                for stream in (process.copy_seed, process.null_seed)
            )
            source = np.searchsorted(matrix[:, turn + by_state * node * n_layers].cumsum(), copy)
            if time < n_layers or source == len(matrix):
                labels[node, turn] = int(draw * 64)
            else:
                labels[node, turn] = labels.flat[source + (not by_state) * node * n_layers]
    assert (copying.sample_labels(process, 0, n_nodes) == labels).all()
    assert (copying.sample_labels(process, 1, 2) == labels[1]).all()


def test_temporal_agreement_decays_as_a_power():
    labels = labels_of("temporal", n_layers=6, copy_probability=0.8, **EVEN)
    for a, b in [(0, 1), (3, 4), (1, 3), (0, 5)]:
        assert copied_share(labels, a, b) == pytest.approx(0.8 ** (b - a), abs=0.015)


@pytest.mark.parametrize("probability", [0, 0.5, 0.95, 1])
def test_multiplex_agreement_is_that_of_the_stationary_chain(probability):
    # Two copies share their origin with chance a = p (1 + (L - 2) a) / (L - 1). A single
    # schedule is not even, so take the mean over several.
    options = EVEN | {"n_nodes": 2000, "n_layers": 8, "copy_probability": probability}
    runs = [labels_of("multiplex", seed=seed, **options) for seed in range(12)]
    shares = [copied_share(labels, a, b) for labels in runs for a in range(8) for b in range(a)]
    assert np.mean(shares) == pytest.approx(probability / (7 - 6 * probability), abs=0.02)


def test_temporal_multiplex_agrees_with_the_printed_algorithm():
    times, kinds = np.divmod(np.arange(9), 3)
    within = (times[:, None] == times) & (kinds[:, None] != kinds)
    along = (times[:, None] + 1 == times) & (kinds[:, None] == kinds)
    matrix = within * 0.9 * 0.3 / 2 + along * 0.9 * 0.7
    options = {"n_layers": 9, "n_times": 3, "copy_probability": 0.9, "temporal_share": 0.7}
    labels = labels_of("temporal-multiplex", **options, **EVEN)
    expected = forward_run(matrix, times, 20_000, 15)
    for pairs in (within, along):
        ours, theirs = (
            [copied_share(x, *p) for p in np.argwhere(pairs)] for x in (labels, expected)
        )
        assert np.mean(ours) == pytest.approx(np.mean(theirs), abs=0.02)
    custom = labels_of("custom", dependency=matrix, aspects="ordered:3,unordered:3", **EVEN)
    assert (custom == labels).all()


def test_change_points_and_layer_groups_have_labels_of_their_own():
    temporal = labels_of("temporal", n_layers=6, change_points=[2, 4], **EVEN)
    blocks = labels_of("block-multiplex", n_layers=6, layer_groups=3, **EVEN)
    for labels in (temporal, blocks):
        for layer in range(6):
            assert set(labels[:, layer]) == set(range(layer // 2 * 5, layer // 2 * 5 + 5))
        assert copied_share(labels % 5, 1, 2) == pytest.approx(0, abs=0.015)
        assert copied_share(labels, 2, 3) == pytest.approx(0.95, abs=0.015)
    soft = labels_of("temporal", n_layers=3, change_points="2", change_probability=0.3, **EVEN)
    assert (soft[:, 2] < 5).mean() == pytest.approx(0.3, abs=0.015)


def test_births_and_deaths():
    options = {"copy_probability": 0, "birth_rate": 2, "death_rate": 0.2, "communities": 10}
    labels = labels_of("temporal", n_nodes=400, n_layers=500, concentration=np.inf, **options)
    supports = [set(column) for column in labels.T]
    steps = list(zip(supports, supports[1:], strict=False))  # noqa: RUF007
    assert np.mean([len(new - old) for old, new in steps]) == pytest.approx(2, abs=0.2)
    assert np.mean([len(old - new) / len(old) for old, new in steps]) == pytest.approx(
        0.2, abs=0.02
    )
    for label in np.unique(labels):
        assert (np.diff(np.flatnonzero((labels == label).any(axis=0))) == 1).all()


def test_random_presence_and_dirichlet_sizes():
    options = {"n_nodes": 1000, "n_layers": 300, "copy_probability": 0}
    labels = labels_of("multiplex", community_presence=0.6, concentration=np.inf, **options)
    assert np.mean([len(set(column)) for column in labels.T]) == pytest.approx(6, abs=0.3)
    shares = (labels_of("multiplex", communities=4, concentration=2, **options) == 0).mean(axis=0)
    assert stats.kstest(shares, stats.beta(2, 6).cdf).pvalue > 0.01


def test_a_dependency_between_state_nodes(tmp_path):
    nodes = np.arange(10_000)
    entries = {"source_node": nodes + 10_000, "source_layer": 0, "target_node": nodes}
    table = pd.DataFrame(entries | {"target_layer": 1, "probability": 0.7})
    table.to_csv(tmp_path / "copies.csv", index=False)
    labels = labels_of("custom", dependency=tmp_path / "copies.csv", aspects="ordered", **EVEN)
    pairs = np.column_stack([labels[10_000:, 0], labels[:10_000, 1], labels[10_000:, 1]])
    assert copied_share(pairs, 0, 1) == pytest.approx(0.7, abs=0.02)
    assert copied_share(pairs, 0, 2) == pytest.approx(0, abs=0.02)


def test_a_matrix_and_a_table_give_one_partition_in_any_chunks(monkeypatch):
    matrix = np.array([[0, 0.5, 0.2], [0.9, 0, 0.7], [0, 0.1, 0]])
    sources, targets = np.nonzero(matrix)
    table = {"source_layer": sources, "target_layer": targets, "probability": matrix[matrix > 0]}
    expected = labels_of("custom", dependency=matrix)
    monkeypatch.setattr(partitions, "STATES_IN_A_TASK", 500)
    for dependency in (table, sparse.csr_array(matrix), matrix.tolist()):
        assert (labels_of("custom", dependency=dependency) == expected).all()
