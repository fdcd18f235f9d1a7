import cvxpy as cp
import numpy as np
import pytest

from planners.dc.solver import _solution, find_spec
from uav_env.basics.conic import Programme, solve


def test_affine_arrays_follow_numpy():
    rng = np.random.default_rng(0)
    mask = rng.random((3, 4, 2)) < 0.7
    factors = rng.normal(size=(5, 1, 4, 2))
    x = rng.normal(size=mask.sum())
    values = np.zeros(mask.shape)
    values[mask] = x

    def formula(v):
        mixed = (2.0 - factors * v)[1:, :, [0, 3]] / 3.0 + v[0, 1] - 1.0
        return mixed.sum(axis=1), mixed[mixed_mask].sum(), mixed[:0].sum(axis=3)

    mixed_mask = rng.random((4, 3)) < 0.5
    for stated, known in zip(formula(Programme().variables(mask)), formula(values), strict=True):
        np.testing.assert_allclose(stated.at(x), known)


@pytest.mark.parametrize("solver", ["ecos", "clarabel"])
@pytest.mark.parametrize("seed", range(3))
def test_every_cone_agrees_with_cvxpy(seed, solver):
    if not find_spec(solver):
        pytest.skip(f"{solver} has no wheel here.")
    rng = np.random.default_rng(seed)
    centres, slopes = rng.normal(size=(2, 4, 2))
    programme = Programme()
    points = programme.variables((4, 2))
    logs = programme.variables((4,))
    squares = programme.variables((4,))
    programme.under_log(logs, points[:, 0] + 5.0, 2.0)
    programme.norm_within((points - centres).unstacked(), 1.5)
    programme.squares_within(points.unstacked(), squares, 4.0)
    hinges = programme.positive_part((slopes * points).sum(axis=1))
    objective = (3.0 * logs - squares - hinges).sum()
    found = _solution(programme.maximising(objective), solver, np.inf)

    p = cp.Variable((4, 2))
    gain = 6 * cp.sum(cp.log((p[:, 0] + 5) / 2)) - cp.sum_squares(p) / 4
    gain -= cp.sum(cp.pos(cp.sum(cp.multiply(slopes, p), axis=1)))
    best = cp.Problem(cp.Maximize(gain), [cp.norm(p - centres, axis=1) <= 1.5]).solve(cp.CLARABEL)
    assert objective.at(found) == pytest.approx(best, abs=1e-4)


def test_the_duals_and_the_curvature_of_a_projection():
    programme = Programme()
    x = programme.variables((3,))
    programme.equal(x.sum(), 3.0)
    rows = programme.at_least(x, np.array([2.0, 0.0, 0.0]))
    found = solve(programme.maximising(0.0, damped=x))
    np.testing.assert_allclose(found.x, [2, 0.5, 0.5], atol=1e-6)
    np.testing.assert_allclose(found.duals[rows], [1.5, 0, 0], atol=1e-6)
