import numpy as np
import pytest

import planners
import uav_env
from planners.paths import dash, detour_path, quick_score
from tests.support.cases import legs, planned
from tests.support.marks import mostly_slow
from uav_env.problem.presets import PRESETS
from uav_env.problem.suites import SUITES, suite


def test_detour_visits_the_centroid_at_constant_speed():
    path = planned("paper-multi", "detour").flight.trajectory
    assert np.linalg.norm(path - [418, 520], axis=1).min() < 1e-6
    assert legs(path) == pytest.approx(legs(path).mean(), rel=0.05)


@pytest.mark.parametrize(("user", "nearest"), [((450, 400), 100), ((5000, 500), 5000 - 1145.64)])
def test_detour_goes_as_near_as_it_can(user, nearest):
    zones = [{"center": (450, 450), "radius_m": 150}] if user[0] < 1000 else []
    path = detour_path(uav_env.Scenario(users=[{"position": user}], zones=zones))
    assert np.linalg.norm(path - user, axis=1).min() == pytest.approx(nearest, abs=0.5)


def test_the_tour_hovers_equally_long_above_every_user():
    users = [{"position": place, "min_rate": 0} for place in ((300, 800), (300, 200), (300, 500))]
    scenario = uav_env.Scenario(users=users, objective={"kind": "max-min"})
    path = planners.plan(scenario, "tour").flight.trajectory
    slots = [np.flatnonzero((path == user["position"]).all(axis=1)) for user in users]
    assert np.ptp(list(map(len, slots))) <= 1 and len(slots[0]) > 5
    assert slots[1][0] < slots[2][0] < slots[0][0]


@pytest.mark.parametrize("name", ["paper-multi", "random-fair"])
def test_no_point_of_a_grid_is_better_to_hover_at(name):
    scenario = uav_env.load_scenario(name)
    flight = planners.plan(scenario, "hover").flight
    is_still = ~np.diff(flight.trajectory, axis=0).any(axis=1)
    assert len(np.unique(flight.trajectory[1:][is_still], axis=0)) == 1
    grid = np.mgrid[0:1001:70, 0:1001:70].reshape(2, -1).T.astype(float)
    paths = [path for point in grid if (path := dash(scenario, point)) is not None]
    assert flight.score >= 0.998 * max(quick_score(scenario, path).score for path in paths)


@pytest.mark.slow
@pytest.mark.parametrize("planner", ["tour", "hover", "random-actions"])
@pytest.mark.parametrize("family", [name for name in PRESETS if name != "random-fleet"])
def test_a_baseline_breaks_no_rule_but_the_minimum_rates(planner, family):
    for episode in range(3):
        flight = planners.plan(uav_env.load_scenario(family, 5, episode), planner).flight
        assert {kind for kind, count in flight.violations.items() if count} <= {"rate"}


def test_random_actions_are_the_same_on_one_layout_and_differ_between_layouts():
    first, again, other = (
        planners.plan(uav_env.load_scenario("random", 0, n), "random-actions") for n in (0, 0, 1)
    )
    assert (first.flight.trajectory == again.flight.trajectory).all()
    assert (first.flight.trajectory[1] != other.flight.trajectory[1]).all()
    assert 0 < first.shielded_rate < 1


def test_dc_iterates_from_an_initial_path():
    start = planners.plan("random-fair", "hover").flight
    result = planners.plan("random-fair", "dc", initial=start.trajectory)
    assert result.history[0] == pytest.approx(start.score, rel=0.01)
    assert result.history[0] > 1.2 * planners.plan("random-fair", "dc").history[0]
    assert result.flight.score >= start.score


@pytest.mark.parametrize("planner", ["dc", "global"])
def test_an_illegal_initial_path_still_leads_to_a_legal_flight(planner):
    through_zone = np.r_[
        np.linspace((0, 0), (700, 700), 26), np.linspace((700, 700), (0, 1000), 25)
    ]
    assert planners.plan("paper-single", planner, initial=through_zone).status == "feasible"


@pytest.mark.parametrize("name", mostly_slow(list(SUITES), quick=1))
def test_global_keeps_an_initial_flight_that_it_cannot_better(name):
    member = suite(name)[4]
    result = planners.plan(member.scenario, "global", gap=0.5, initial=member.trajectory)
    assert (1 - 1e-9) * member.best <= result.flight.score <= result.upper_bound


@pytest.mark.parametrize(
    ("planner", "path", "words"),
    [
        ("mpc", np.linspace((0, 0), (0, 1000), 51), "no effect on mpc"),
        ("dc", np.zeros((51, 2)), "the end is missed by 1,000 m"),
        ("global", np.zeros((50, 2)), r"shape \(51, 2\)"),
    ],
)
def test_an_unusable_initial_path_is_refused(planner, path, words):
    with pytest.raises(uav_env.InputError, match=words):
        planners.plan("paper-single", planner, initial=path)


def test_a_ragged_initial_path_is_refused():
    with pytest.raises(uav_env.InputError, match="rows of two numbers"):
        planners.plan("paper-single", "dc", initial=[[0, 0], [1]])


@pytest.mark.parametrize("shape", [(51, 2), (1, 51, 2)])
def test_a_fleet_of_one_takes_an_initial_path_with_or_without_its_axis(shape):
    uavs = [{"start": (0, 0), "end": (0, 1000)}]
    scenario = uav_env.load_scenario("paper-single").replace(fleet={"uavs": uavs})
    path = np.linspace((0, 0), (0, 1000), 51).reshape(shape)
    result = planners.plan(scenario, "dc", initial=path)
    assert result.history[0] == pytest.approx(uav_env.score(scenario, path).score)
