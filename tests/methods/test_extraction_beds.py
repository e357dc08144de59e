"""The paper's simulations, with default options. Those of 50 and 90 layers are smaller here."""

import pytest

import bigmlcd


def extract(model, **options):
    network, truth = bigmlcd.generate(model, **options)
    result = bigmlcd.detect(network, "extraction")
    return result.to_pandas("details"), bigmlcd.compare(result, truth)["match"], truth.to_pandas()


def test_block_model():
    # With this seed, only the search of the background finds the smallest of five blocks.
    details, match, _ = extract("msbm", communities=5, p_in=0.11, seed=2)
    assert len(details) == 5
    assert match >= 0.95


@pytest.mark.parametrize("shared_nodes", [0, 15])
def test_disjoint_and_overlapping_communities(shared_nodes):
    details, match, truth = extract(
        "overlapping", n_nodes=300, n_layers=6, p_in=0.3, shared_nodes=shared_nodes
    )
    assert match >= 0.95
    planted = truth.groupby("community").layer.unique()
    assert sorted(map(sorted, details.layers)) == sorted(map(sorted, planted))


def test_no_noise_layer_joins_a_community():
    details, match, _ = extract("msbm", n_nodes=300, n_layers=6, noise_layers=4, p_in=0.25)
    assert match >= 0.95
    assert [sorted(layers) for layers in details.layers] == [[0, 1]] * 2


def test_a_community_of_three_percent():
    details, match, _ = extract("embedded", n_layers=15, community_size=30)
    assert (len(details), len(details.layers[0])) == (1, 15)
    assert match >= 0.95
