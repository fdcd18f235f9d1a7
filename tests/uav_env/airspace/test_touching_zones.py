import itertools

import gymnasium as gym
import numpy as np
import pytest
import shapely

import planners
import uav_env
from tests.support.cases import case
from tests.support.grid_layouts import check, grid_layout
from uav_env.airspace.forbidden import close_circles
from uav_env.airspace.geometry import TOLERANCE_M, leg_clearance
from uav_env.basics.errors import NoRouteError

BASE = uav_env.load_scenario("paper-single").replace(zones=[])


def box(left, bottom, right, top):
    return {"polygon": [(left, bottom), (right, bottom), (right, top), (left, top)]}


def circle(x, y, radius):
    return {"center": (x, y), "radius_m": radius}


def is_legal(scenario, *leg):
    return leg_clearance(*map(float, leg), scenario.airspace.exact) >= -TOLERANCE_M


PAIRS = {
    "edge to edge": lambda gap: [box(-90, 400, -gap, 600), box(gap, 400, 90, 600)],
    "edge on edge": lambda gap: [box(-90, 400, -gap, 600), box(gap, 450, 90, 550)],
    "corner to corner": lambda gap: [box(-90, 400, -gap, 500), box(gap, 500, 90, 600)],
    "circles": lambda gap: [circle(-90 - gap, 500, 90), circle(70 + gap, 500, 70)],
    "circle on edge": lambda gap: [circle(-90 - gap, 500, 90), box(gap, 400, 90, 600)],
    "margins": lambda gap: [
        box(-90, 400, -5 - gap, 600) | {"margin_m": 5},
        box(9 + gap, 400, 90, 600) | {"margin_m": 9},
    ],
    "one zone's own margin": lambda gap: [
        box(-90, 400, 90, 600)
        | {"holes": [box(-5 - gap, 400, 5 + gap, 600)["polygon"]], "margin_m": 5}
    ],
}


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(
    ("gap", "is_open"), [(0, False), (1e-9, False), (1.9e-3, False), (2.1e-3, True)]
)
def test_a_gap_under_two_millimetres_is_closed(pair, gap, is_open):
    scenario = BASE.replace(zones=PAIRS[pair](gap / 2))
    flight = uav_env.score(scenario, np.linspace([0, 0], [0, 1000], 51))
    assert flight.feasible == is_open
    for shield in (False, True):
        env = gym.make("UavOfdma-v0", scenario=scenario, shield=shield)
        env.reset()
        cost = sum(env.step(np.array([0, 0.4]))[4]["cost"] for _ in range(50))
        assert cost == (0 if shield else flight.violations["zone"])
        assert env.unwrapped.flight().feasible == (shield or is_open)


def test_joined_shapes_are_solid_inside_and_keep_their_outer_border():
    scenario = BASE.replace(zones=PAIRS["edge to edge"](0))
    assert not is_legal(scenario, 0, 480, 0, 520)
    assert is_legal(scenario, -90, 400, 90, 400)
    assert is_legal(scenario, 0, 0, 0, 400)
    with pytest.raises(uav_env.InputError, match="start is in a seam of zone"):
        scenario.replace(start=(0, 500))


def test_plugs_are_not_observed():
    zones = PAIRS["circles"](0)
    touching, apart = (
        gym.make("UavOfdma-v0", scenario=BASE.replace(zones=each)).reset()[0]
        for each in (zones, PAIRS["circles"](0.01))
    )
    assert touching == pytest.approx(apart, abs=1e-4)


def test_drawn_circles_that_touch_are_closed_for_the_shield():
    circles = np.array([[0, 0, 0, 0, 5], [10.001, 0, 10.001, 0, 5], [0, 10.01, 0, 10.01, 5.0]])
    close_circles(circles)
    assert circles[0, 4] + circles[1, 4] > 10.001
    assert circles[2, 4] == 5


@pytest.mark.parametrize("name", ["seam-infeasible", "seam-fence", "tangent-circles"])
def test_all_agree_that_a_closed_wall_leaves_no_flight(name):
    scenario = uav_env.load_scenario(case(f"hard/{name}"))
    assert planners.plan(scenario, "global").status == "infeasible"
    for planner in ("straight", "detour", "dc", "mpc"):
        assert planners.plan(scenario, planner).status != "feasible"
    with pytest.raises(NoRouteError):
        gym.make("UavOfdma-v0", scenario=scenario)
    x = 100 if name == "seam-fence" else 0
    corners = np.array([scenario.flight.start, (x, 300), (x, 700), scenario.flight.end])
    times = np.linspace(0, 3, scenario.flight.slots + 1)
    through = np.column_stack([np.interp(times, range(4), axis) for axis in corners.T])
    assert uav_env.score(scenario, through).violations["zone"]


def test_the_bound_holds_beside_a_seam():
    best, straight = (planners.plan(case("hard/seam-bound"), n) for n in ("global", "straight"))
    assert straight.status == "violates"
    assert 0 < best.gap <= 0.01


@pytest.mark.slow
def test_grid_layouts_show_no_fault():
    facts = list(itertools.chain.from_iterable(map(check, range(70))))
    assert not [fact for fact in facts if fact.startswith("FAULT")]
    assert facts.count("has plugs") > 50
    assert facts.count("proved infeasible") > 5
    assert facts.count("proved infeasible") + facts.count("solved within 1%") > 64


@pytest.mark.parametrize("seed", range(15))
def test_the_scorer_sees_grid_polygons_as_their_union(seed):
    scenario, points = grid_layout(seed)
    zones = [zone for zone in scenario.zones if zone.polygon and not zone.margin_m]
    scenario, origin = scenario.replace(zones=zones), points[0]
    world = shapely.MultiPoint(points - origin).envelope.buffer(10)
    shapes = [(shapely.Polygon(zone.polygon - origin), zone.keep_in) for zone in zones]
    shapes = [world - shape if keep_in else shape for shape, keep_in in shapes]
    joined = shapely.union_all(shapely.buffer(shapes, 9e-4, join_style="mitre"))
    solid, surroundings = joined.buffer(-2e-3), joined.buffer(2e-3)
    legs = points[np.random.default_rng(seed).integers(len(points), size=(600, 2))]
    verdicts = set()
    for leg, line in zip(legs, shapely.linestrings(legs - origin), strict=True):
        if solid.intersects(line) or not surroundings.intersects(line):
            verdicts.add(legal := is_legal(scenario, *leg.ravel()))
            assert legal != solid.intersects(line)
    assert verdicts == {True, False} or not zones
