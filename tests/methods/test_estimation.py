import math

import pytest

import bigmlcd
from bigmlcd.methods.leiden.estimation import _copy_probability
from tests.support import planted


@pytest.mark.parametrize(
    ("model", "coupling", "sizes", "grid"),
    [
        ("temporal", "ordinal", {"n_layers": 20}, (0.5, 1, 2, 4)),
        (
            "multiplex",
            "categorical",
            {"n_nodes": 300, "n_layers": 8, "max_degree": 50},
            (0.1, 0.2, 0.4, 1),
        ),
    ],
)
def test_auto_comes_near_the_best_of_a_grid(model, coupling, sizes, grid):
    network, truth = bigmlcd.generate(model, mixing=0.5, copy_probability=0.95, **sizes)

    def recovery(**options):
        return bigmlcd.compare(bigmlcd.detect(network, coupling=coupling, **options), truth)[
            "layer_nmi"
        ]

    assert (
        recovery(gamma="auto", omega="auto") >= max(recovery(omega=omega) for omega in grid) - 0.03
    )


def test_gamma_is_newmans_for_a_planted_partition():
    edges, _ = planted(600, 1, n_groups=6, degree=20, mixing=0.3)
    inside = (edges.source % 6 == edges.target % 6).mean()
    theta_in, theta_out = inside * 6, (1 - inside) * 6 / 5
    summary = bigmlcd.detect(edges, gamma="auto").summary
    expected = (theta_in - theta_out) / math.log(theta_in / theta_out)
    assert summary["estimated"]["gamma"] == pytest.approx(expected, rel=0.02)
    assert summary["n_communities"] == 6


def test_omega_follows_the_unit_of_weight():
    edges, _ = planted(mixing=0.5)
    plain, heavy = (bigmlcd.detect(edges.assign(weight=w), omega="auto").summary for w in (1, 8))
    assert heavy["estimated"]["omega"] == pytest.approx(8 * plain["estimated"]["omega"])


def test_copy_probability_of_three_layers():
    # Of the three pairs in a chain of three, two are one copy apart and one is two.
    assert _copy_probability((2 * 0.6 + 0.6**2) / 3, 3) == pytest.approx(0.6)
