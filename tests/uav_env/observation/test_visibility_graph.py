"""The observed routes, against closed forms and a visibility graph."""

import itertools
import math

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import shortest_path

import uav_env
from tests.support.scenarios import CUP, SINGLE
from uav_env import InputError
from uav_env.env import UavOfdmaEnv
from uav_env.observation.layout import unit_m
from uav_env.observation.routes import ROUTE_ROW


def routes_in(observation, scenario):
    return observation[-len(ROUTE_ROW) * (1 + len(scenario.users)) :].reshape(-1, len(ROUTE_ROW))


def first_routes(scenario):
    observation = UavOfdmaEnv(scenario, observation="routes").reset(seed=0)[0]
    return routes_in(observation, scenario) * unit_m(scenario)


def test_the_route_round_a_circle_is_its_tangents_and_arc():
    end, user = first_routes(SINGLE)
    ends = math.hypot(450, 450), math.hypot(350, 350)
    exact = sum(math.sqrt(d**2 - 150**2) + 150 * math.asin(150 / d) for d in ends)
    assert exact <= user[ROUTE_ROW.length] <= 1.002 * exact
    assert user[ROUTE_ROW.onward] == pytest.approx(math.hypot(800, 200))
    assert end[ROUTE_ROW.length] == pytest.approx(1000)


def test_lengths_are_those_of_a_visibility_graph():
    bent = 0
    for n in range(25):
        scenario = uav_env.load_scenario("random-wide", 9, n)
        spec, margins = scenario.flight, scenario.airspace.margins
        shapes = [
            (shapely.box(-1e5, -1e5, 1e5, 1e5) - zone.outline if zone.keep_in else zone.outline)
            .buffer(margin, quad_segs=3)
            .simplify(0.01 * spec.step_m)
            for zone, margin in zip(scenario.zones, margins, strict=True)
        ]
        rows, solid = first_routes(scenario), shapely.union_all([shapely.Polygon(), *shapes])
        goals = rows[:, [ROUTE_ROW.goal_x, ROUTE_ROW.goal_y]] + np.array(spec.start)
        points = np.vstack([spec.start, goals, shapely.get_coordinates(solid)])
        a, b = np.transpose(list(itertools.combinations(range(len(points)), 2)))
        lines, graph = (
            shapely.linestrings(np.stack([points[a], points[b]], 1)),
            np.zeros((len(points),) * 2),
        )
        shapely.prepare(core := solid.buffer(-0.012 * spec.step_m))
        graph[a, b] = (shapely.length(lines) + 1e-6) * ~core.intersects(lines)
        truth = shortest_path(graph, directed=False, indices=0)[1 : 1 + len(goals)]
        usable = truth + rows[:, ROUTE_ROW.onward] < spec.range_m
        close = pytest.approx(truth[usable], rel=0.02, abs=0.1 * spec.step_m)
        assert rows[usable, ROUTE_ROW.length] == close
        bent += np.sum(truth[usable] > 1.1 * np.linalg.norm(goals - spec.start, axis=1)[usable] + 1)
    assert bent > 10


@pytest.mark.parametrize(
    ("zones", "place", "goal"),
    [
        ([{"center": (450, 450), "radius_m": 150}], (450, 400), (450, 298)),
        ([{"polygon": [*CUP, (300, 320)]}], (650, 500), (650, 500)),
        (
            [{"polygon": CUP[:4], "holes": [[(350, 350), (650, 350), (500, 650)]]}],
            (500, 400),
            (500, 300),
        ),
        ([{"center": (400, y), "radius_m": 999} for y in (-1500, 500)], (1300, -500), (1300, -500)),
    ],
    ids=["inside a zone", "in a cup", "shut in", "through a narrow gap"],
)
def test_following_go_leads_to_the_goal_without_the_shield(zones, place, goal):
    start = (-900, -800) if len(zones) > 1 else (900, 0)
    scenario = SINGLE.replace(
        zones=zones,
        users=[{"position": place, "min_rate": 0}],
        start=start,
        end=start,
        duration_s=120,
    )
    env = UavOfdmaEnv(scenario, shield=False, observation="routes")
    row = routes_in(env.reset(seed=0)[0], scenario)[1]
    for _ in range(int(row[ROUTE_ROW.length] * unit_m(scenario) / 50) + 4):
        observation, _, _, _, info = env.step(row[[ROUTE_ROW.go_x, ROUTE_ROW.go_y]])
        row = routes_in(observation, scenario)[1]
        assert not info["cost"]
    assert info["position"] == pytest.approx(goal, abs=0.01)


@pytest.mark.parametrize("name", ["random", "random-dynamic"])
def test_routes_only_lengthen_the_observation_and_follow_the_users(name):
    plain, routed = (UavOfdmaEnv(name, observation=kind) for kind in ("plain", "routes"))
    for seed in range(3):
        plain.reset(seed=seed), routed.reset(seed=seed)
        for action in np.random.default_rng(seed).normal(size=(50, 2)):
            short, long = plain.step(action)[0], routed.step(action)[0]
            assert np.array_equal(short, long[: len(short)])
            goals = routes_in(long, routed.scenario)[1:, [ROUTE_ROW.goal_x, ROUTE_ROW.goal_y]]
            users = short[9:39].reshape(5, 6)[:, 1:3]
            assert np.linalg.norm(goals - users, axis=1).max() * 500 <= 152.01


def test_an_unknown_observation_is_refused():
    with pytest.raises(InputError, match="'plain' or 'routes'"):
        UavOfdmaEnv(observation="maps")


def test_from_the_very_border_of_a_circle_the_route_leads_onwards():
    for angle in np.linspace(2.5, 3.5, 20):
        start = 450 + 150.001 * np.array([np.cos(angle), np.sin(angle)])
        hugging = SINGLE.replace(start=start, users=[{"position": (800, 700)}])
        go = first_routes(hugging)[1, [ROUTE_ROW.go_x, ROUTE_ROW.go_y]]
        assert go @ (np.sin(angle), -np.cos(angle)) > 0
