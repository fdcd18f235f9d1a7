"""No method's flight beats the bound that `global` proves."""

import gymnasium as gym
import numpy as np
import pytest

import planners
from planners.optimum.separable.branch_and_bound import BranchAndBound
from tests.support.layouts import awkward_layout, polygon_layout, snapped_city, with_objective
from tests.support.marks import slow
from tests.support.pilots import pilots
from uav_env.basics.clock import Deadline

CHANGING = {"mobility": {"model": "gauss-markov"}, "shadowing_db": 3, "seed": 1}


@pytest.mark.parametrize("kind", ["sum-rate", "max-min", "proportional-fair", "collect"])
@pytest.mark.parametrize("world", ["still", *slow("changing", "map")])
def test_no_method_passes_the_bound(kind, world, gain_map):
    scenario = gain_map(3, slots=10)[0] if world == "map" else snapped_city(9, slots=10)
    scenario = with_objective(scenario, kind, 0).replace(min_rate=0)
    scenario = scenario.replace(**CHANGING) if world == "changing" else scenario
    best = planners.plan(scenario, "global", gap=0.1)
    assert best.gap <= 0.1
    for name in ("mpc", "dc", "greedy"):
        flight = planners.plan(scenario, name).flight
        assert flight.feasible and flight.score <= best.upper_bound
        assert name != "mpc" or flight.score > 0.6 * best.flight.score


@pytest.mark.parametrize(
    ("layout", "seed"),
    [(awkward_layout, seed) for seed in range(3)]
    + [
        pytest.param(awkward_layout, seed, marks=pytest.mark.slow)
        for seed in (*range(3, 7), *range(8, 12), 13)  # Seed 7 has no route.
    ]
    + [(polygon_layout, seed) for seed in range(2)]
    + [pytest.param(polygon_layout, seed, marks=pytest.mark.slow) for seed in range(2, 6)],
)
def test_no_planner_or_pilot_beats_the_bound(layout, seed):
    scenario = layout(seed)
    search = BranchAndBound(scenario, Deadline(None), print).run(0.01)
    flights = [planners.plan(scenario, name).flight for name in ("detour", "straight")]
    flights += [planners.plan(scenario, "dc").flight] if seed < 6 else []
    env = gym.make("UavOfdma-v0", scenario=scenario)
    for pilot in pilots(scenario, np.random.default_rng(seed)).values():
        position = env.reset()[1]["position"]
        for _ in range(scenario.flight.slots):
            position = env.step(pilot(position))[4]["position"]
        flights.append(env.unwrapped.flight())
    best = max(flight.score for flight in flights if flight)
    assert 0 < best <= search.bound
    assert search.best.score >= 0.999 * best
    assert search.gap <= 0.01
