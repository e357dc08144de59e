"""The updates and the free energy, against brute force and a plain dense implementation."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import entr, logsumexp, softmax

import bigmlcd
from bigmlcd.methods.bp import sparse
from bigmlcd.methods.bp.tuning import LARGEST_CLIQUE
from tests.support import cases, dense, planted

pytestmark = pytest.mark.usefixtures("no_verdict")


def detect(edges, **options):
    return bigmlcd.detect(edges, "bp", marginals=True, **options)


def marginals_of(result, states):
    table = result.to_pandas("marginals").set_index(["node", "layer"])
    return table.loc[states].to_numpy(np.float64)


def dense_fixed_point(matrices, beta, marginals, mean_field=False):
    """Iterate equation 2.4 from `marginals`, heavily damped. Return them and the free energy."""
    weights = matrices.adjacency + (0 if mean_field else matrices.coupling)
    loops, n = np.trace(weights) / 2, len(weights)
    weights = weights - np.diag(np.diag(weights))
    fields = beta * ((matrices.coupling if mean_field else 0) - matrices.null)
    source, target = np.nonzero(weights)
    reverse, gain = np.lexsort((source, target)), np.expm1(beta * weights[source, target])
    messages = marginals[source]
    for _ in range(200):
        logs = np.log1p(gain[:, None] * messages)
        totals = fields @ marginals
        np.add.at(totals, target, logs)
        messages = 0.7 * messages + 0.3 * softmax(totals[source] - logs[reverse], axis=1)
        marginals = 0.7 * marginals + 0.3 * softmax(totals, axis=1)
    pairs = np.log1p(gain * (messages * messages[reverse]).sum(axis=1)).sum() / 2
    field_term = (marginals * (fields @ marginals)).sum() / 2
    log_z = logsumexp(totals, axis=1).sum() - pairs - field_term + beta * loops
    return marginals, -log_z / (n * beta)


@pytest.mark.parametrize("shard_size", [None, 4])
@pytest.mark.parametrize(("q", "heaviest"), [(2, 3.0), (3, 3.0), (5, 1.0), (3, 2000.0)])
def test_free_energy_of_a_weighted_tree_is_that_of_brute_force(q, heaviest, shard_size):
    random, n, beta = np.random.default_rng(q), 7, 0.9
    parents = [random.integers(child) for child in range(1, n)]
    weights = np.r_[random.uniform(0.2, 1, n - 2), heaviest]
    edges = pd.DataFrame({"source": parents, "target": range(1, n), "weight": weights})
    labels = np.array(list(itertools.product(range(q), repeat=n)))
    log_z = logsumexp(beta * (labels[:, parents] == labels[:, 1:]) @ weights)

    summary = detect(edges, gamma=0, communities=q, beta=beta, shard_size=shard_size).summary
    assert summary["free_energy"] == pytest.approx(-log_z / (n * beta), rel=1e-4)


@pytest.mark.parametrize(
    ("coupling", "shard_size"),
    [("categorical", None), ("ordinal", 200), ("matrix", 300), ("explicit", 200)],
)
def test_loopy_networks_reach_the_fixed_point_of_a_dense_implementation(coupling, shard_size):
    random = np.random.default_rng(1)
    edges, _ = planted(60, 3, 3, 8, 0.3)
    edges = pd.concat([edges, pd.DataFrame({"layer": 0, "source": [4, 9], "target": [4, 9]})])
    edges["weight"] = random.uniform(0.5, 1.5, len(edges))
    model = {"gamma": [1.0, 1.4, 0.8], "omega": 0.6, "coupling": coupling}
    if coupling == "matrix":
        model["coupling"] = np.array([[0, 1, 0.3], [1, 0, 0], [0.3, 0, 0]])
    if coupling == "explicit":
        edges["target_layer"] = np.where(random.random(len(edges)) < 0.2, 1, edges.layer)
        del model["coupling"]
    result, matrices = (
        detect(edges, communities=3, shard_size=shard_size, **model),
        dense(edges, **model),
    )
    summary, found = result.summary, marginals_of(result, matrices.states)

    # The dense run knows only our labels, and not our marginals.
    lean = 0.1 + 0.7 * np.eye(3)[found.argmax(axis=1)]
    expected, free_energy = dense_fixed_point(matrices, summary["beta"], lean)
    assert summary["phase"] == "retrieval"
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert summary["free_energy"] == pytest.approx(free_energy, rel=1e-4)


def test_a_node_in_many_layers_feels_its_coupling_as_a_field():
    edges, _ = planted(24, LARGEST_CLIQUE + 2, 2, 6, 0.3)
    model = {"omega": 0.05, "presence": "all"}
    result, matrices = detect(edges, communities=2, **model), dense(edges, **model)
    found = marginals_of(result, matrices.states)
    lean = 0.2 + 0.6 * np.eye(2)[found.argmax(axis=1)]
    expected, free_energy = dense_fixed_point(matrices, result.summary["beta"], lean, True)
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert result.summary["free_energy"] == pytest.approx(free_energy, rel=1e-4)


@pytest.mark.parametrize("shard_size", [None, 300])
def test_shared_coupling_reaches_the_fixed_point_on_the_summed_layers(shard_size):
    edges, _ = planted(60, 3, 3, 6, 0.3)
    edges["weight"] = np.random.default_rng(0).uniform(0.5, 1.5, len(edges))
    gamma, nodes = [1.0, 1.4, 0.8], pd.DataFrame({"node": range(-1, 62)})
    result = detect(
        edges, communities=3, coupling="shared", gamma=gamma, shard_size=shard_size, nodes=nodes
    )
    matrices = dense(edges, gamma=gamma, omega=0)
    owners = np.eye(60)[[node for node, _ in matrices.states]]
    summed = SimpleNamespace(
        adjacency=owners.T @ matrices.adjacency @ owners,
        null=owners.T @ matrices.null @ owners,
        coupling=0,
    )
    found = marginals_of(result, matrices.states)
    lean = 0.1 + 0.7 * np.eye(3)[(owners.T @ found).argmax(axis=1)]
    expected, free_energy = dense_fixed_point(summed, result.summary["beta"], lean)
    np.testing.assert_allclose(found, owners @ expected, atol=2e-3)
    assert result.summary["free_energy"] == pytest.approx(free_energy, rel=1e-4)
    assert result.summary["modularity"] == pytest.approx(matrices.modularity(found.argmax(axis=1)))


@pytest.mark.parametrize(
    ("q", "n_layers", "shard_size", "error"),
    [(3, 2, None, 0.002), (12, 2, 1500, 0.02), (2, LARGEST_CLIQUE + 2, None, 0.002)],
)
def test_sparse_messages_come_close_to_the_fixed_point(q, n_layers, shard_size, error):
    edges, _ = planted(432 // n_layers, n_layers, q, 8, 0.25)
    edges["weight"] = np.random.default_rng(0).uniform(0.5, 1.5, len(edges))
    model = {"omega": 1 / n_layers}
    result = detect(edges, communities=q, messages="sparse", shard_size=shard_size, **model)
    matrices, summary = dense(edges, **model), result.summary
    found = marginals_of(result, matrices.states)
    expected, free_energy = dense_fixed_point(matrices, summary["beta"], found, n_layers > 2)
    assert (summary["messages"], summary["phase"]) == ("sparse", "retrieval")
    assert abs(found - expected).sum(axis=1).mean() / 2 < error
    assert summary["free_energy"] == pytest.approx(free_energy, rel=error / 2)


@given(st.integers(2, 2**18), st.floats(1e-9, 1), st.data())
def test_a_sparse_entry_keeps_its_state_and_three_digits(q, excess, data):
    state = data.draw(st.integers(0, q - 1))
    marginals = sparse.leaning_to(np.array([state]), np.array([excess]), q)
    entry = sparse.encode(state, excess, sparse.state_mask(q))
    assert marginals.entries[0, 0] == entry
    assert sparse.decode(entry, sparse.state_mask(q)) == (state, marginals.excess()[0, 0])
    assert marginals.states[0, 0] == state
    assert marginals.excess()[0, 0] == pytest.approx(excess, rel=2e-3)


def test_merged_states_keep_the_fixed_point():
    edges, _ = planted(100, 1, 2, 12, 0.3)
    result, matrices = detect(edges, communities=6, beta=0.9), dense(edges)
    summary, found = result.summary, marginals_of(result, matrices.states)
    assert (summary["n_communities"], summary["n_distinct"]) == (2, found.shape[1])
    assert summary["n_distinct"] < 6
    # Each way to share out the six states gives a different fixed point; one must be ours.
    errors = []
    for cuts in itertools.combinations(range(1, 6), found.shape[1] - 1):
        sizes = np.diff([0, *cuts, 6])
        full, _ = dense_fixed_point(matrices, 0.9, np.repeat(found / sizes, sizes, axis=1))
        errors.append(abs(np.add.reduceat(full, [0, *cuts], axis=1) - found).max())
    assert min(errors) < 2e-3


def test_more_states_than_the_kernel_unrolls():
    edges, _ = planted(176, 1, 22, 14, 0.02)
    result, matrices = detect(edges, communities=22, beta=3.0), dense(edges)
    found = marginals_of(result, matrices.states)
    assert result.summary["n_distinct"] == 22
    np.testing.assert_allclose(found, dense_fixed_point(matrices, 3.0, found)[0], atol=2e-3)


@pytest.mark.parametrize("n_layers", [3, LARGEST_CLIQUE + 2])
def test_beta_solves_the_stability_equation(n_layers):
    edges, _ = planted(40, n_layers, 2)
    edges["weight"] = np.random.default_rng(0).lognormal(size=len(edges))
    matrices = dense(edges, omega=0.4)
    weights = matrices.adjacency + matrices.coupling
    degrees = (weights > 0).sum(axis=1)
    summary = detect(edges, omega=0.4, communities=5, shard_size=len(edges)).summary
    beta = summary["runs"][0]["beta"]
    gain = np.exp(beta * weights[weights > 0])
    excess = (degrees**2).sum() / degrees.sum() - 1
    assert excess * np.mean(((gain - 1) / (gain + 4)) ** 2) == pytest.approx(1, abs=1e-3)


@settings(max_examples=12)
@pytest.mark.parametrize("messages", ["full", "sparse"])
@given(case=cases(max_layers=4))
def test_the_table_agrees_with_the_marginals_and_the_summary(messages, case):
    # The dense matrices are undirected, as `symmetrize` makes the network.
    matrices = dense(case.edges, **case.model)
    options = {"communities": 3, "symmetrize": True, "messages": messages}
    result = detect(case.edges, **options, **case.reading, **case.model)
    summary, found = result.summary, marginals_of(result, matrices.states)
    table = result.to_pandas().set_index(["node", "layer"]).loc[matrices.states]

    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(table.probability, found.max(axis=1))
    np.testing.assert_array_equal(table.probability, found[np.arange(len(found)), table.community])
    np.testing.assert_allclose(table.entropy, entr(found).sum(axis=1) / np.log(2), atol=1e-5)
    by_layer = table.groupby("layer").entropy.mean()
    np.testing.assert_allclose(summary["entropy_by_layer"], by_layer, atol=1e-5)
    assert summary["modularity"] == pytest.approx(matrices.modularity(table.community.to_numpy()))
    assert np.isfinite(summary["free_energy"])
