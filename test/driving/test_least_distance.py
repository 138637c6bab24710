import numpy as np
import pytest
from scipy.optimize import minimize

from stl_pi2.driving.safety.least_distance import solve_least_distance


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_a_general_solver(seed):
    random = np.random.default_rng(seed)
    soft, bounds = 5 * random.normal(size=(seed % 6, 4)), 5 * random.normal(size=seed % 6)
    hard, limits = np.vstack([np.eye(4), -np.eye(4)]), np.full(8, -0.5)

    def cost(y):
        return y @ y + (np.maximum(bounds - soft @ y, 0) ** 2).sum()

    best = minimize(cost, np.zeros(4), bounds=[(-0.5, 0.5)] * 4, tol=1e-14).x
    assert solve_least_distance(soft, bounds, hard, limits) == pytest.approx(best, abs=1e-4)


def test_contradictory_limits_have_no_answer():
    assert (
        solve_least_distance(np.zeros((0, 1)), np.zeros(0), np.array([[1.0], [-1]]), np.ones(2))
        is None
    )
