import gymnasium as gym
import numpy as np
import pytest
import shapely

import planners
import uav_env
from planners.optimum.cells.eroded_obstacles import ErodedObstacles
from tests.oracles.geometry import deepest_cut_m
from tests.support.cases import planned
from tests.support.layouts import polygon_layout
from tests.support.scenarios import LINE
from uav_env.airspace.geometry import leg_clearance

BASE = uav_env.load_scenario("paper-single").replace(zones=[])


def box(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


@pytest.mark.parametrize(
    ("zone", "hits", "clearance"),
    [
        ({"polygon": box(-50, 505, 50, 505.01)}, 1, -1e-5),  # Thinner than a step.
        ({"polygon": box(-50, 410, 50, 590)}, 10, -50),  # Legs wholly inside count.
        ({"polygon": box(-50, 410, 50, 590)[::-1]}, 10, -50),
        ({"polygon": box(0, 400, 50, 600)}, 0, 0),  # Along the border.
        ({"polygon": box(10, 410, 50, 590), "margin_m": 12}, 10, -2),
        ({"polygon": box(-99, -99, 99, 1099), "holes": [box(-9, -20, 30, 1020)]}, 0, 9),
        ({"polygon": box(-7, -20, 30, 1020), "keep_in": True}, 0, 7),
        ({"center": (0, 500), "radius_m": 520, "keep_in": True, "margin_m": 5}, 0, 15),
        (
            {
                "polygon": [
                    (-9, -9),
                    (9, -9),
                    (9, 410),
                    (-5, 500),
                    (9, 590),
                    (9, 1009),
                    (-9, 1009),
                ],
                "keep_in": True,
            },
            4,
            None,
        ),
    ],
)
def test_the_scorer_and_the_unshielded_env_agree_with_the_drawing(zone, hits, clearance):
    scenario = BASE.replace(zones=[zone])
    flight = uav_env.score(scenario, LINE)
    assert flight.violations["zone"] == hits
    assert clearance is None or flight.clearance_m == pytest.approx(clearance, abs=2e-3)
    env = gym.make("UavOfdma-v0", scenario=scenario, shield=False)
    env.reset()
    assert sum(env.step(np.array([0, 0.4]))[4]["cost"] for _ in range(50)) == hits


@pytest.mark.parametrize("seed", range(12))
def test_legs_are_judged_as_shapely_judges_them(seed):
    scenario, rng = polygon_layout(seed), np.random.default_rng(seed)
    for p in rng.uniform(-100, 900, (150, 2)):
        q = p + rng.normal(0, 60, 2)
        cut = deepest_cut_m(scenario, np.array([p, q]))
        assert abs(cut) < 2e-3 or (leg_clearance(*p, *q, scenario.airspace.exact) < 0) == (cut > 0)


def covered(rows):
    return shapely.union_all(
        shapely.buffer(shapely.linestrings(rows[:, :4].reshape(-1, 2, 2)), rows[:, 4], quad_segs=32)
    )


@pytest.mark.parametrize("margin", [0, 2, 15])
def test_a_dense_ring_only_grows_for_planning_and_only_shrinks_for_the_bound(margin):
    angles = np.arange(3000) * 2 * np.pi / 3000
    radii = 150 + 40 * np.sin(5 * angles) + np.random.default_rng(0).uniform(0, 0.3, 3000)
    ring = 450 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    airspace = BASE.replace(zones=[{"polygon": ring, "margin_m": margin}]).airspace
    assert len(airspace.inflated) <= 200
    assert covered(airspace.inflated).covers(
        shapely.LinearRing(ring).buffer(max(margin - 0.01, 1e-6))
    )
    zone = shapely.Polygon(ring).buffer(margin, quad_segs=32)
    for depth in (0.5, 5, 30):
        cores = ErodedObstacles(airspace).at(depth)[0]
        assert len(cores) > 5
        assert zone.covers(covered(cores))
        assert zone.boundary.distance(covered(cores)) > 0.99 * depth


def test_a_fine_polygon_scores_as_its_circle_does():
    angles = np.arange(720) * np.pi / 360
    scenario = BASE.replace(
        zones=[{"polygon": 450 + 150 * np.column_stack([np.cos(angles), np.sin(angles)])}]
    )
    for name in ("dc", "global"):
        result = planners.plan(scenario, name)
        assert result.flight.score == pytest.approx(
            planned("paper-single", name).flight.score, rel=1e-3
        )
    assert result.gap <= 0.01


@pytest.mark.parametrize("thickness", [0.05, 2])
def test_a_wall_far_thinner_than_a_cell_is_flown_round_and_certified(thickness):
    scenario = BASE.replace(
        zones=[{"polygon": box(400, 300, 400 + thickness, 1150)}], duration_s=44
    )
    result = planners.plan(scenario, "global")
    assert deepest_cut_m(scenario, result.flight.trajectory) < 0
    assert 0 <= result.gap <= 0.01


def test_a_polygon_can_enclose_the_start():
    moat = {"polygon": box(-90, -90, 90, 90), "holes": [box(-89, -89, 89, 89)]}
    assert "start is enclosed" in planners.plan(BASE.replace(zones=[moat]), "global").message


def test_a_crossed_ring_keeps_all_that_it_encloses(tmp_path, caplog):
    star = [
        [500 + 100 * np.cos(a).item(), 500 + 100 * np.sin(a).item()]
        for a in np.arange(5) * 0.8 * np.pi
    ]
    (tmp_path / "a.toml").write_text(f"[[users]]\nposition=[1,1]\n[[zones]]\npolygon={star}")
    (zone,) = uav_env.load_scenario(tmp_path / "a.toml").zones
    assert zone.outline.area == pytest.approx(5 * 100 * 38.1966 * np.sin(np.pi / 5), rel=1e-5)
    assert "crosses itself" in caplog.text


@pytest.mark.parametrize(
    ("zone", "words"),
    [
        ({"polygon": [(1, 1), (2, 2)]}, "at least 3"),
        ({"polygon": [(1, 1), (2, 2), (3, 3)]}, "no area"),
        ({"polygon": box(5, 5, 9, 9), "radius_m": 3}, "not both"),
        ({"polygon": box(-5, -5, 9, 9), "name": "yard"}, "start is 5 m inside zone 'yard'"),
        ({"polygon": box(-5, -5, 9, 9), "keep_in": True}, "end is 991 m outside the keep-in fence"),
        ({"center": {"lat": 1, "lon": 2}, "radius_m": 3}, r"needs a \[site\]"),
    ],
)
def test_bad_zones_are_named(zone, words):
    with pytest.raises(uav_env.InputError, match=words):
        BASE.replace(zones=[zone])
