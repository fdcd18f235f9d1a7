"""The searches against brute force and closed forms, with leg costs that they have never seen."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import uav_env
from planners.paths import constant_speed, straight_line
from planners.search.flight_search import FlightSearch, thriftiest
from planners.search.lattice import lattice_path, roadmap_for
from planners.search.local_search import PARAMS
from planners.search.multistart import Multistart
from planners.search.patches import PATTERN, Patches, patch_step
from planners.search.problem import Candidate, Problem
from planners.search.smooth import smooth_step
from tests.oracles.energy import power_w
from tests.support.cases import case, legs
from tests.support.marks import slow
from tests.support.other_limits import Distance, Noise
from uav_env.basics.clock import Deadline


def round_trip(slots=20, **changes):
    users = [{"position": (400, 0), "min_rate": 0}]
    flight = {"end": (0, 0), "duration_s": slots}
    return uav_env.Scenario(users=users, flight=flight).replace(**changes)


def limited(scenario, *costs):
    costs = (*scenario.leg_costs, *costs)
    return replace(Problem.of(scenario), costs=costs, past_costs=np.zeros(len(costs)))


def searched(problem, scenario):
    search = Multistart(problem, Deadline(), PARAMS)
    search.keep(Candidate(problem, constant_speed(scenario)[None]))
    search.search_own_starts()
    return search.incumbent


def test_a_limit_on_the_distance_gives_the_dash_of_half_that_length():
    scenario = round_trip()
    found = searched(limited(scenario, Distance(440.0)), scenario)
    x = np.minimum(220, 50 * np.minimum(np.arange(21), np.arange(21)[::-1]))
    truth = uav_env.score(scenario, np.column_stack([x, 0 * x])).score
    assert legs(found.paths[0]).sum() <= 440
    assert uav_env.score(scenario, found.paths[0]).score == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("kind", ["sum-rate", "energy-efficiency", *slow("max-min")])
@pytest.mark.parametrize("cost", [Distance(1500.0), Noise(280.0)], ids=["distance", "noise"])
def test_another_limit_is_kept_and_used_beside_a_battery(kind, cost):
    scenario = uav_env.load_scenario(case("energy/battery-0")).replace(kind=kind)
    free = searched(Problem.of(scenario), scenario).paths[0]
    cost = replace(cost, limit=0.9 * cost.of_paths(free))
    path = searched(limited(scenario, cost), scenario).paths[0]
    assert uav_env.score(scenario, path).feasible
    assert 0.99 * cost.limit < cost.of_paths(path) <= cost.limit


@pytest.mark.parametrize("cost", [Distance(700.0), Noise(110.0)], ids=["distance", "noise"])
def test_every_convex_step_keeps_the_limits_and_never_loses(cost):
    scenario = round_trip(end=(0, 300), battery_wh=0.9)
    steps = [Candidate(limited(scenario, cost), straight_line(scenario)[None])]
    for _ in range(12):
        steps.append(Candidate(steps[0].problem, smooth_step(steps[-1], np.ones(1))))
    scores = [uav_env.score(scenario, each.paths[0]).score for each in steps]
    assert max(cost.of_paths(each.paths[0]) for each in steps) <= cost.limit
    assert (np.diff(scores) > -1e-3).all() and scores[-1] > 1.1 * scores[0] > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_step_on_patches_is_the_best_of_all_its_paths(seed):
    rng = np.random.default_rng(seed)
    users = [{"position": rng.uniform(-200, 200, 2), "min_rate": 1} for _ in range(3)]
    zones = [{"center": (25 * (-1) ** seed, 30), "radius_m": 15}]
    scenario = round_trip(3, end=(0, 60), users=users, zones=zones)
    paths = straight_line(scenario)[None]
    found = patch_step(Problem.of(scenario), np.ones(3), paths, 0, Patches(45, 0)).paths[0]
    offsets = 45 * np.column_stack([PATTERN.real, PATTERN.imag])
    trials = (paths[0] + [(0, 0), *moves, (0, 0)] for moves in product(offsets, repeat=2))
    best = max(uav_env.score(scenario, path).score for path in trials)
    assert uav_env.score(scenario, found).score == pytest.approx(best)


def test_the_path_on_a_lattice_is_the_best_of_all_its_paths():
    scenario = round_trip(2, end=(0, 40), zones=[{"center": (30, 20), "radius_m": 12}])
    start = Candidate(Problem.of(scenario), straight_line(scenario)[None])
    points = roadmap_for(start.problem, start.paths[0], 50.0, 0.3)[1].points
    best = max(uav_env.score(scenario, [(0, 0), point, (0, 40)]).score for point in points)
    assert best > start.value
    assert uav_env.score(scenario, lattice_path(start, 0, 0.3)[0]).score == pytest.approx(best)


def test_the_thriftiest_path_flies_at_the_speed_of_least_power():
    scenario = round_trip(end=(0, 100), battery_wh=0.1)
    path = thriftiest(scenario, scenario.leg_costs[0], [straight_line(scenario)], Deadline())
    flight = uav_env.score(scenario.replace(battery_wh=None), path)
    least_w = min(power_w(speed, scenario.vehicle) for speed in np.linspace(9, 12, 301))
    assert flight.feasible and flight.energy_j == pytest.approx(20 * least_w, rel=1e-5)


def test_the_price_of_a_battery_is_about_what_more_of_it_brings():
    scenario = uav_env.load_scenario(case("energy/battery-0"))
    searches = []
    for share in (0.99, 1, 1.01, 100):
        sized = scenario.replace(battery_wh=share * scenario.vehicle.battery_wh)
        searches.append(FlightSearch(sized, Deadline()))
        searches[-1].start(constant_speed(sized))
    less, given, more, ample = searches
    slope = (more.score - less.score) / (0.02 * scenario.energy.battery_j)
    assert given.leg_prices == pytest.approx([slope], rel=0.3)
    assert ample.leg_prices == [0]


@pytest.mark.parametrize("kind", ["sum-rate", "max-min", "energy-efficiency"])
def test_a_flight_of_one_slot_is_the_straight_one(kind):
    scenario = round_trip(1, end=(0, 30), kind=kind)
    search = FlightSearch(scenario, Deadline())
    search.start(straight_line(scenario))
    assert np.array_equal(search.finished().trajectory, [(0, 0), (0, 30)])


def test_a_long_flight_that_is_searched_in_long_slots_ends_as_the_dash():
    scenario = round_trip(slot_s=1 / 12, kind="max-min")
    search = FlightSearch(scenario, Deadline())
    search.start(straight_line(scenario))
    x = np.minimum(400, 50 / 12 * np.minimum(np.arange(241), np.arange(241)[::-1]))
    truth = uav_env.score(scenario, np.column_stack([x, 0 * x])).score
    assert search.finished().score == pytest.approx(truth, rel=1e-4)
