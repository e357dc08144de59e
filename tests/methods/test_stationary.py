import numpy as np
import pytest

from bigmlcd.methods.mapeq.stationary import fixed_point

SIZE, DAMPING = 40, 0.85
CYCLE = np.roll(np.eye(SIZE), 1, axis=0)


@pytest.mark.parametrize(
    ("walk", "most_steps"),
    [((CYCLE + CYCLE.T) / 2, 60), (CYCLE, 180), (np.full((SIZE, SIZE), 1 / SIZE), 3)],
    ids=["slow", "cyclic", "quick"],
)
def test_the_fixed_point_solves_the_linear_system(walk, most_steps):
    landing, steps = np.arange(SIZE) ** 3 / (np.arange(SIZE) ** 3).sum(), []

    def step(mass):
        steps.append(mass)
        return DAMPING * walk @ mass + (1 - DAMPING) * landing

    exact = np.linalg.solve(np.eye(SIZE) - DAMPING * walk, (1 - DAMPING) * landing)
    np.testing.assert_allclose(fixed_point(step, landing.copy(), DAMPING), exact, 0, 1e-10)
    assert len(steps) <= most_steps
