"""The field's two fly-and-hover baselines. Like `dc`, they plan from what take-off shows."""

import numpy as np
from scipy.optimize import minimize

from planners.baselines import is_affordable, no_route, under_the_shield
from planners.paths import dash, quick_score
from planners.result import Options, PlanResult
from planners.tours import legal_tour
from uav_env import Scenario, score
from uav_env.basics.clock import seconds_left
from uav_env.basics.jit import Floats

_GRID = 9  # The first points to try are this many along each axis, and as many users.
_REFINEMENTS = 80


def tour(scenario: Scenario, options: Options) -> PlanResult:
    """Fly at top speed along `legal_tour` of the users, and hover equally long at each stop."""
    return _flown(scenario, legal_tour(scenario, scenario.user_table()[:, :2]))


def hover(scenario: Scenario, options: Options) -> PlanResult:
    """Fly at top speed to the point that gives the best flight, and stay there as long as may be.

    The point is the best of a grid and of the users' places, refined by Nelder and Mead's method.
    """
    known = scenario.frozen()

    def loss(point: Floats) -> float:
        """Any flight with fewer outages is better, so that the search finds its way to none."""
        if seconds_left() <= 0 or (path := dash(known, point)) is None:
            return np.inf
        flight = quick_score(known, path)
        value = flight.objective_of(flight.rates[~flight.outage])
        return -value if known.forgives_outages else flight.outage.sum() or -value

    places = known.user_table()[:, :2]
    corners = np.vstack([places, *known.ends])
    axes = np.linspace(corners.min(axis=0), corners.max(axis=0), _GRID).T
    grid = np.dstack(np.meshgrid(*axes)).reshape(-1, 2)
    best = min([known.ends[0, 0], *places[: _GRID**2], *grid], key=loss)
    simplex = best + np.ptp(corners, axis=0).max() / _GRID * np.array([(0, 0), (1, 0), (0, 1)])
    settings = {"initial_simplex": simplex, "maxfev": _REFINEMENTS}
    with np.errstate(invalid="ignore"):
        best = minimize(loss, best, method="Nelder-Mead", options=settings).x
    return _flown(scenario, dash(known, best))


def _flown(scenario: Scenario, path: Floats | None) -> PlanResult:
    """Dashing and hovering drain a battery, so where they must, the shield slows the UAV."""
    if path is None:
        return PlanResult(None, message=no_route(scenario))
    if is_affordable(scenario, path):
        return PlanResult(score(scenario, path))
    step_m = scenario.flight.step_m
    return under_the_shield(scenario, lambda slot, places: (path[slot] - places) / step_m)
