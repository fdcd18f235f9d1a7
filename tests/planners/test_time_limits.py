"""A time limit reaches the search for routes. The tests count work, and time nothing."""

import numpy as np
import pytest

import planners
import uav_env
from tests.support.cases import case
from uav_env.airspace import route_tree


@pytest.mark.parametrize("planner", ["global", "dc", "detour", "mpc", "greedy"])
def test_routes_stop_growing_at_the_limit(planner, monkeypatch):
    """Without a limit, the routes through this maze fill all their rows, which takes long."""
    grow, filled = route_tree.grow_tree_in_time, []

    def watched(tree, *rest):
        filled.append((size := grow(tree, *rest)) / len(tree))
        return size

    monkeypatch.setattr(route_tree, "grow_tree_in_time", watched)
    monkeypatch.setattr("uav_env.simulation.state.grow_tree_in_time", watched)
    result = planners.plan(case("faults/time-limit"), planner, time_limit=1e-6)
    assert 0 < max(filled) < 0.5
    assert result.status == "not_found" and "time limit" in result.message


def test_an_ordinary_map_gets_its_route_under_any_limit():
    scenario = uav_env.load_scenario(case("zone-on-the-straight-line"))
    hurried, calm = (planners.plan(scenario, "detour", time_limit=s) for s in (1e-9, None))
    assert np.array_equal(hurried.flight.trajectory, calm.flight.trajectory)
