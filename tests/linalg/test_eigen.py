"""The operators and the eigensolver, against dense matrices."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import bigmlcd
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.linalg.eigen import largest_eigenpairs
from bigmlcd.linalg.precision import SINGLE
from bigmlcd.methods.operators import modularity_matrix, negated_laplacian
from bigmlcd.methods.parameters import ModelParameters
from tests.support import cases, dense, planted

OPERATORS = [modularity_matrix, negated_laplacian]


def build(engine, make, edges, shard_size=None, **options):
    """Return an operator, and the same matrix from the definitions."""
    network, parameters = bigmlcd.read(edges, shard_size=shard_size), ModelParameters(**options)
    is_shared = str(options.get("coupling")) == "shared"
    blocks = load_blocks(engine, network, parameters.presence, 100)
    matrices = dense(edges, **options | {"coupling": None} if is_shared else options)
    matrix = matrices.adjacency + (matrices.coupling + matrices.coupling.T) / 2
    if make is negated_laplacian:
        matrix = matrix - np.diag(matrix.sum(1)) - matrices.null
    return make(engine, blocks, parameters.model(network)), matrix - matrices.null


def check(engine, operator, matrix, n_pairs):
    pairs = largest_eigenpairs(operator, n_pairs, tolerance=1e-9)
    exact, vectors = np.linalg.eigvalsh(matrix)[::-1], np.vstack(list(engine.fetch(pairs.vectors)))
    norm = abs(exact).max()
    assert pairs.converged
    np.testing.assert_allclose(pairs.values, exact[:n_pairs], atol=1e-8 * norm + 1e-14)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(pairs.values)), atol=1e-9)
    residuals = np.linalg.norm(matrix @ vectors - vectors * pairs.values, axis=0)
    np.testing.assert_allclose(pairs.residuals, residuals, atol=1e-12 * norm + 1e-14)


def one_layer(pairs):
    return pd.DataFrame(list(pairs), columns=["source", "target"]).assign(layer=0)


def cliques(sizes):
    firsts = np.cumsum([0, *sizes])
    groups = itertools.starmap(range, itertools.pairwise(firsts))
    return one_layer(pair for group in groups for pair in itertools.combinations(group, 2))


@settings(max_examples=25)
@given(case=cases(max_layers=5))
def test_arcs_in_strips(engine, case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bigmlcd.linalg.strips._STRIP_COLUMNS", 1)
        shard_size = case.reading.get("shard_size")
        problem = build(engine, negated_laplacian, case.edges, shard_size, **case.model)
    check(engine, *problem, 5)


@pytest.mark.parametrize("coupling", ["categorical", "ordinal"])
def test_strips_across_blocks(engine, monkeypatch, coupling):
    monkeypatch.setattr("bigmlcd.linalg.strips._STRIP_COLUMNS", 8)
    operator, matrix = build(engine, modularity_matrix, planted()[0], 1000, coupling=coupling)
    assert len(operator.blocks) > 1
    assert all(terms.strips for terms in engine.fetch(operator.terms))
    check(engine, operator, matrix, 3)


@pytest.mark.parametrize("make", OPERATORS)
@settings(max_examples=15)
@given(case=cases(max_layers=5))
def test_tiny_networks_of_every_kind(engine, make, case):
    check(engine, *build(engine, make, case.edges, case.reading.get("shard_size"), **case.model), 5)


SHAPES = {
    "planted": (planted(150)[0], {}, 12),
    "ordinal": (planted(150)[0], {"coupling": "ordinal", "omega": 3.0}, 1),
    "uncoupled and sparse": (planted(80, degree=2)[0], {"omega": 0.0, "presence": "all"}, 12),
    "equal cliques": (cliques([5] * 80), {}, 20),
    "more copies than a panel": (cliques([6] * 21 + [5] * 11 + [4] * 70), {}, 37),
    "ring": (one_layer((i, (i + 1) % 200) for i in range(200)), {}, 9),
    "star": (one_layer((0, i) for i in range(1, 300)), {}, 10),
    "ring with a hub": (
        one_layer([*((i, (i + 1) % 130) for i in range(130)), *((0, i) for i in range(2, 12))]),
        {},
        6,
    ),
    "self-loops only": (one_layer((i, i) for i in range(200)), {"gamma": 0.0}, 3),
    "tiny weights": (planted(100)[0].assign(weight=1e-9), {"omega": 1e-9}, 4),
}


@pytest.mark.parametrize("make", OPERATORS)
@pytest.mark.parametrize(
    ("shape", "n_blocks"),
    [
        *((shape, 1) for shape in SHAPES),
        ("planted", 4),
        ("more copies than a panel", 4),
        ("star", 4),
    ],
)
def test_eigenvalues_equal_dense_ones(engine, make, n_blocks, shape):
    edges, options, n_pairs = SHAPES[shape]
    shard_size = len(edges) // 2 + 1 if n_blocks > 1 else None
    operator, matrix = build(engine, make, edges, shard_size, **options)
    assert (len(operator.blocks) > 1) == (n_blocks > 1)
    check(engine, operator, matrix, n_pairs)


@pytest.mark.parametrize("make", OPERATORS)
@pytest.mark.parametrize(
    ("shape", "tolerance"), [*((shape, 1e-6) for shape in SHAPES), ("planted", 5e-8)]
)
def test_panels_of_singles_reach_the_tolerance(engine, make, shape, tolerance):
    edges, options, n_pairs = SHAPES[shape]
    shard_size = len(edges) // 2 + 1 if shape == "planted" else None
    operator, matrix = build(engine, make, edges, shard_size, **options)
    pairs = largest_eigenpairs(replace(operator, precision=SINGLE), n_pairs, tolerance=tolerance)
    exact, vectors = np.linalg.eigvalsh(matrix)[::-1], np.vstack(list(engine.fetch(pairs.vectors)))
    bound, vectors = tolerance * abs(exact).max(), vectors.astype(float)
    np.testing.assert_allclose(pairs.values, exact[:n_pairs], atol=bound)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(n_pairs), atol=2e-6)
    assert np.linalg.norm(matrix @ vectors - vectors * pairs.values, axis=0).max() <= 1.1 * bound
    assert pairs.converged


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_singles_hold_any_unit_of_weight(engine, unit):
    edges = planted(100)[0].assign(weight=unit)
    operator, matrix = build(engine, modularity_matrix, edges, omega=unit)
    pairs = largest_eigenpairs(replace(operator, precision=SINGLE), 3)
    np.testing.assert_allclose(pairs.values, np.linalg.eigvalsh(matrix)[:-4:-1], rtol=1e-5)


@pytest.mark.parametrize("make", OPERATORS)
@pytest.mark.parametrize("n_nodes", [20, 200])
def test_shared_coupling_ties_a_nodes_rows(engine, make, n_nodes):
    edges = planted(n_nodes, degree=3)[0]
    operator, _ = build(engine, make, edges, len(edges) // 2, coupling="shared", omega=0.0)
    _, matrix = build(engine, make, edges, omega=0.0)
    nodes = np.array([node for node, _ in dense(edges).states])
    ties = nodes[:, None] == np.unique(nodes)
    ties = ties / np.sqrt(ties.sum(axis=0))
    pairs = largest_eigenpairs(operator, 10, tolerance=1e-9)
    vectors = np.vstack(list(engine.fetch(pairs.vectors)))
    exact = np.linalg.eigvalsh(ties.T @ matrix @ ties)[::-1]
    np.testing.assert_allclose(pairs.values, exact[:10], atol=1e-7)
    np.testing.assert_array_equal(vectors, vectors[np.searchsorted(nodes, nodes)])


def test_failure_to_converge_is_reported(engine):
    operator, matrix = build(engine, negated_laplacian, SHAPES["ring"][0])
    pairs = largest_eigenpairs(operator, 9, max_products=10)
    (vectors,) = engine.fetch(pairs.vectors)
    assert not pairs.converged
    residuals = np.linalg.norm(matrix @ vectors - vectors * pairs.values, axis=0)
    np.testing.assert_allclose(pairs.residuals, residuals)
