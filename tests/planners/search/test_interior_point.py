import numpy as np
import pytest
from scipy.optimize import minimize

from planners.search.interior_point import ALONE, FIXED, Limits, solve


@pytest.mark.parametrize("seed", range(6))
def test_the_banded_solver_agrees_with_scipy(seed):
    rng, size = np.random.default_rng(seed), 2 + seed % 2
    curvature, slope = rng.random((6, size)), rng.normal(0, 2, (6, size))
    legs = rng.uniform(-0.6, 0.6, (5, size)) * (np.arange(size) < 2)
    limits = Limits(
        waypoint=np.array([1, 2, 3, 4, 5, 2, 3, 4]),
        earlier=np.array([0, 1, 2, 3, 4, ALONE, ALONE, 1]),
        bend=np.array([1.0] * 6 + [0.0, 0.5]),
        slope=np.vstack([legs, rng.normal(0, 0.5, (3, size))]),
        excess=np.array([*((legs**2).sum(1) - 1) / 2, -0.1, 0.05, -0.05]),
        penalty=np.full(8, 1e3),
    )

    def cost(free):
        return (curvature[1:-1].ravel() * free / 2 + slope[1:-1].ravel()) @ free

    def room(free):
        moves = np.pad(free.reshape(-1, size), ((1, 1), (0, 0)))  # The last row stands for ALONE.
        d = moves[limits.waypoint] - moves[limits.earlier]
        bent = limits.bend * (d[:, :2] ** 2).sum(1) / 2
        return -(bent + (limits.slope * d).sum(1) + limits.excess)

    truth = minimize(cost, np.zeros(4 * size), constraints={"type": "ineq", "fun": room}, tol=1e-10)
    held = curvature.copy()
    held[[0, -1]] = FIXED
    ours = solve(held, slope, limits)[1:-1].ravel()
    assert room(ours).min() > -1e-7
    assert cost(ours) == pytest.approx(truth.fun, abs=1e-5)
