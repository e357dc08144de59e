import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

import bigmlcd
from bigmlcd.metrics import assignment, contingency, matching
from bigmlcd.metrics.assignment import best_assignment
from bigmlcd.metrics.information import agreement
from tests.support import run_cli

COLUMNS = ["node", "layer", "community"]


def scikit(a, b, method="arithmetic"):
    measures = normalized_mutual_info_score, adjusted_mutual_info_score
    return pytest.approx([f(a, b, average_method=method) for f in measures], abs=1e-9)


def best_accuracy(a, b):
    table = pd.crosstab(np.asarray(a), np.asarray(b)).to_numpy()
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(a)


def coverage(first, second, unit):
    a, b = (
        [set(rows[unit].itertuples(index=False)) for _, rows in table.groupby("community")]
        for table in (first, second)
    )
    return np.mean([max(len(x & y) / len(x | y) for y in b) for x in a])


def noisy_pair(n_nodes, n_layers, n_communities, noise, seed=0):
    rng, size = np.random.default_rng(seed), n_nodes * n_layers
    nodes, layers = np.divmod(np.arange(size), n_layers)
    a = rng.integers(n_communities, size=size)
    b = np.where(rng.random(size) < noise, rng.integers(n_communities, size=size), a)
    first = pd.DataFrame({"node": nodes, "layer": layers, "community": a})
    return first, first.assign(community=n_communities - b)


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 8)), min_size=1, max_size=60),
    st.sampled_from(["arithmetic", "max"]),
)
def test_nmi_and_ami_equal_scikit_learns(pairs, method):
    a, b = np.array(pairs).T
    if len(set(a)) == len(set(b)) == len(a):  # There its AMI is 0 / 0, and follows the rounding.
        assert agreement(a, b, normalize=method) == (1, 1)
        return
    assert list(agreement(a, b, normalize=method)) == scikit(a, b, method)
    cells, counts = np.unique(pairs, axis=0, return_counts=True)
    assert list(agreement(*cells.T, counts, method)) == scikit(a, b, method)


def test_large_and_uneven_communities():
    rng = np.random.default_rng(0)
    a = np.minimum(rng.zipf(1.8, 30_000), 60)
    b = np.where(rng.random(len(a)) < 0.5, rng.permutation(a), a)
    assert list(agreement(a, b)) == scikit(a, b)
    # Over the joint entropy, NMI is x / (2 - x) of the arithmetic one.
    nmi = agreement(a, b).nmi
    assert agreement(a, b, normalize="joint").nmi == pytest.approx(nmi / (2 - nmi))


@pytest.mark.parametrize("noise", [0.3, 1])
@pytest.mark.parametrize("bucket", [700, 2**21])
def test_partitions_against_dense_formulas(noise, bucket, monkeypatch):
    monkeypatch.setattr(contingency, "_MOST_ROWS_IN_A_BUCKET", bucket)
    first, second = noisy_pair(500, 3, 12, noise)
    first, second = first[30:], second[:-50].sample(frac=1, random_state=0).astype(str)
    scores = bigmlcd.compare(first, second)
    both = first.astype(str).merge(second, on=["node", "layer"])
    assert [scores["nmi"], scores["ami"]] == scikit(both.community_x, both.community_y)
    for layer, (name, rows) in zip(scores["layers"], both.groupby("layer"), strict=True):
        assert (layer["name"], layer["n_states"]) == (name, len(rows))
        assert [layer["nmi"], layer["ami"]] == scikit(rows.community_x, rows.community_y)
    assert scores["layer_ami"] == pytest.approx(np.mean([x["ami"] for x in scores["layers"]]))
    assert scores["accuracy"] == pytest.approx(best_accuracy(both.community_x, both.community_y))
    assert (scores["n_rows"], scores["n_unjoined_rows"]) == ([1470, 1450], [50, 30])


rows = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 2), st.integers(0, 4)), max_size=40)


@given(rows, rows, st.sampled_from([20, 2**21]))
def test_covers_against_sets(first, second, bucket):
    a, b = (pd.DataFrame([(0, 0, 0), *table], columns=COLUMNS) for table in (first, second))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contingency, "_MOST_ROWS_IN_A_BUCKET", bucket)
        scores = bigmlcd.compare(a, b)
    for prefix, unit in (("", ["node"]), ("state_", ["node", "layer"])):
        expected = [coverage(a, b, unit), coverage(b, a, unit)]
        assert scores[f"{prefix}coverage"] == pytest.approx(expected)
        assert scores[f"{prefix}match"] == pytest.approx(np.mean(expected))
    overlaps = any(t.drop_duplicates().duplicated(["node", "layer"]).any() for t in (a, b))
    assert scores["overlapping"] == overlaps == (scores["nmi"] is None)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 4)), min_size=1, max_size=50))
def test_accuracy_is_that_of_the_best_assignment(pairs):
    a, b = np.array(pairs).T
    scores = bigmlcd.compare(*({"node": range(len(x)), "community": x} for x in (a, b)))
    assert scores["accuracy"] == pytest.approx(best_accuracy(a, b))


@pytest.mark.parametrize("largest", [2, 5, 1000])
def test_the_sparse_assignment_equals_scipys(largest):
    rng = np.random.default_rng(largest)
    for _ in range(100):
        shape = rng.integers(1, 40, size=2)
        dense = rng.integers(largest, size=shape) * (rng.random(shape) < rng.random()) * 1.0
        cells = np.nonzero(dense)
        rows, columns = best_assignment(*cells, dense[cells] * rng.choice([1e-50, 1, 1e50]))
        assert len({*rows}) == len({*columns}) == len(rows)
        assert dense[rows, columns].sum() == dense[linear_sum_assignment(dense, True)].sum()


@pytest.mark.parametrize(("n_groups", "is_exact"), [(20, True), (1, False)])
def test_only_a_large_connected_group_is_matched_inexactly(monkeypatch, n_groups, is_exact):
    monkeypatch.setattr(assignment, "MOST_ENTANGLED_ROWS", 50)
    monkeypatch.setattr(assignment, "_ROWS_IN_A_BATCH", 25)
    rng = np.random.default_rng(0)
    groups = np.arange(200) % n_groups
    dense = rng.integers(1, 9, (200, 200)) * (rng.random((200, 200)) < 0.02 * n_groups)
    dense *= groups[:, None] == groups
    rows, columns = np.nonzero(dense)
    chosen, claim = assignment.assign_cells(rows, columns, dense[rows, columns])
    assert len({*rows[chosen]}) == len({*columns[chosen]}) == len(chosen)
    share = dense[rows, columns][chosen].sum() / dense[linear_sum_assignment(dense, True)].sum()
    assert claim == is_exact == (share == 1)
    assert share > 0.85


def test_accuracy_says_when_it_is_a_lower_bound(monkeypatch):
    first, second = noisy_pair(2000, 1, 40, 1)
    monkeypatch.setattr(matching, "_CELL_BYTES", 2**30 // 50)
    scores, best = bigmlcd.compare(first, second), best_accuracy(first.community, second.community)
    assert not scores["accuracy_is_exact"]
    assert best / 2 < scores["accuracy"] <= best


def test_a_truth_without_layers_holds_in_each(tmp_path):
    result, truth = noisy_pair(200, 3, 4, 0.2)
    truth = truth[truth.layer == 1].drop(columns="layer")
    truth.loc[-1] = 999, 1
    both = result.merge(truth, on="node")
    for order in (1, -1):
        scores = bigmlcd.compare(*[result, truth][::order])
        assert [scores["nmi"], scores["ami"]] == scikit(both.community_x, both.community_y)
        assert scores["n_unjoined_rows"] == [0, 1][::order]
        assert np.argmax([layer["nmi"] for layer in scores["layers"]]) == 1
    result.to_parquet(tmp_path / "a.parquet")
    truth.to_csv(tmp_path / "b.csv", index=False)
    run = run_cli("compare", "a.parquet", "b.csv", cwd=tmp_path)
    assert f"{scores['nmi']:.4f} (mean by layer: {scores['layer_nmi']:.4f})" in run.stdout
    assert "b.csv: 1 of 201 rows did not join" in run.stderr


def test_a_hundred_thousand_communities_in_little_memory():
    first, second = noisy_pair(150_000, 2, 110_000, 0.2)
    scores = bigmlcd.compare(first, second, memory="420MB")
    assert min(scores["n_communities"]) > 100_000
    nmi = normalized_mutual_info_score(first.community, second.community)
    assert scores["nmi"] == pytest.approx(nmi, abs=1e-9)
    assert 0.8 <= scores["accuracy"] < 0.85
    assert scores["accuracy_is_exact"]


def test_workers_give_the_same_scores(client, monkeypatch):
    monkeypatch.setattr(contingency, "_MOST_ROWS_IN_A_BUCKET", 1000)
    first, second = noisy_pair(500, 3, 12, 0.5)
    assert bigmlcd.compare(first, second, client=client) == bigmlcd.compare(first, second)


def test_a_result_without_communities_matches_nothing():
    truth = noisy_pair(20, 2, 3, 0)[0]
    scores = bigmlcd.compare(truth[:0], truth)
    assert (scores["match"], scores["nmi"], scores["n_unjoined_rows"]) == (0, None, [0, 40])


def test_refusals():
    table = {"node": ["007"], "community": [0]}
    with pytest.raises(bigmlcd.InputError, match="same node and layer names"):
        bigmlcd.compare(table, {"node": [7], "community": [0]})
    with pytest.raises(bigmlcd.InputError, match="--normalize is"):
        bigmlcd.compare(table, table, normalize="min")
    with pytest.raises(bigmlcd.InputError, match="no option 'directed'"):
        bigmlcd.compare(table, table, directed=True)
