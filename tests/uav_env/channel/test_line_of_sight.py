"""Line of sight and gain maps against independent truth, in the scorer and the env."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import shapely

import agents
import planners
import uav_env
from tests.oracles.geometry import meets_prism
from tests.support.cases import CASES
from uav_env.episode.in_sight import CLEAR_ROW, LOOKOUTS
from uav_env.inputs.loading import load
from uav_env.radio.allocation import fixed_along
from uav_env.radio.scenery import in_sight

ALTITUDE = 12
SHAPES = (
    ([(0, 0), (2, 0), (2, 2), (0, 2)], []),
    ([(0, 0), (4, 0), (4, 1), (1, 1), (1, 4), (0, 4)], []),
    ([(0, 0), (6, 0), (6, 6), (0, 6)], [[(1, 1), (5, 1), (5, 5), (1, 5)]]),
    ([(0, 0), (1, 3), (4, 1)], []),
    ([(0, 0), (0, 1), (20, 1), (20, 0)], []),
)


@pytest.mark.parametrize("seed", range(12))
def test_sight_equals_an_exact_test_in_three_dimensions(seed):
    """Whole coordinates make many rays graze corners, walls, roofs and seams."""
    rng = np.random.default_rng(seed)
    buildings, prisms = [], []
    angle, shift = 0.7 * (seed % 2), 9e6 * (seed % 3 == 2)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def placed(points):
        return np.array(points) @ turn + shift

    for _ in range(10):
        (outer, holes), at = SHAPES[rng.integers(len(SHAPES))], 2 * rng.integers(-5, 5, 2)
        rings, height = [ring + at for ring in (outer, *holes)], int(rng.choice([2, 4, 6, 12, 30]))
        polygon, *holes = map(placed, rings)
        buildings.append({"polygon": polygon, "holes": holes, "height_m": height})
        triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(rings[0], rings[1:]))
        for triangle in shapely.orient_polygons(triangles).geoms:
            prisms.append((shapely.get_coordinates(triangle).astype(int).tolist(), height))
    users, far = rng.integers(-14, 15, (12, 2)), placed((99, 99))
    scenario = uav_env.Scenario(
        flight={"start": far, "end": far, "altitude_m": ALTITUDE},
        users=[{"position": place} for place in placed(users)],
        buildings=buildings,
        channel={"model": "buildings"},
    )
    answers = []
    for uav in [*rng.integers(-20, 21, (20, 2)), *users[:4]]:
        wanted = [
            not any(meets_prism(user, uav.tolist(), ALTITUDE, *prism) for prism in prisms)
            for user in users.tolist()
        ]
        assert (
            in_sight(placed(uav), scenario.user_table(), scenario.link.scenery).tolist() == wanted
        )
        answers += wanted
    assert 0 < sum(answers) < len(answers)


def walled(**changes):
    """The wall's shadow begins at x = 100 × 100 / 50."""
    wall = {"polygon": [(100, -50), (110, -50), (110, 50), (100, 50)], "height_m": 50}
    scenario = uav_env.Scenario(
        flight={"start": (150, 0), "end": (210, 0), "duration_s": 2},
        users=[{"position": (0, 0), "min_rate": 0}],
        buildings=[wall],
        channel={"model": "buildings", "blocked_loss_db": 13},
    )
    return scenario.replace(**changes)


def test_a_blocked_link_is_free_space_less_the_loss():
    flight = uav_env.score(walled(), [(150, 0), (199.999, 0), (210, 0)])
    snr = 1e6 / (np.array([199.999, 210]) ** 2 + 1e4) * [1, 10**-1.3]
    assert flight.rates[:, 0] == pytest.approx(16 * np.log2(1 + snr))


def test_a_building_that_reaches_the_flight_is_an_obstacle():
    through = walled(start=(80, 0), end=(130, 0))
    assert planners.plan(through, "straight").status == "feasible"
    tall = through.replace(**{"buildings.height_m": 100})
    assert planners.plan(tall, "straight").flight.violations["zone"] == 2
    with pytest.raises(uav_env.InputError, match="5 m inside zone 'building 1'"):
        tall.replace(start=(105, 0))


def test_the_straight_flight_has_its_reference_value():
    known = json.loads((CASES / "city/expected.json").read_text())["blocks-0"]
    flight = planners.plan(CASES / "city/blocks-0.toml", "straight").flight
    assert flight.throughput == pytest.approx(known["straight"], abs=1e-4)


def test_a_gain_map_gives_the_cell_that_holds_the_uav(gain_map):
    scenario, gains = gain_map(0)
    points = np.random.default_rng(0).uniform(-70, 70, (300, 2))
    rates = fixed_along(points, scenario.user_table()[None], scenario.link)[0]
    for point, found in zip(points, rates, strict=True):
        apart = np.abs(point[0] - gains["x_m"]), np.abs(point[1] - gains["y_m"])
        gain_db = gains["gain_db"][:, apart[1].argmin(), apart[0].argmin()].astype(float)
        snr = np.nan_to_num(10 ** ((10 + gain_db + 100) / 10))
        on_map = apart[0].min() < 5 and apart[1].min() < 4
        assert found == pytest.approx(np.log2(1 + snr * on_map), rel=1e-9)


def test_the_family_has_the_statistics_of_its_city():
    layouts = [uav_env.load_scenario("random-city", 3, n) for n in range(20)]
    shapes = [shapely.Polygon(each.polygon) for each in layouts[0].buildings]
    land_m2 = (shapes[-1].centroid.x + shapes[0].centroid.x) ** 2
    assert sum(shapely.area(shapes)) / land_m2 == pytest.approx(0.3)
    assert len(shapes) / land_m2 * 1e6 == pytest.approx(500)
    heights = [each.height_m for layout in layouts for each in layout.buildings]
    rayleigh = 15 * np.sqrt(-2 * np.log([0.9, 0.5, 0.1]))
    assert np.quantile(heights, [0.1, 0.5, 0.9]) == pytest.approx(rayleigh, rel=0.06)
    users = shapely.points([user.position for layout in layouts for user in layout.users])
    assert shapely.distance(shapely.union_all(shapes), users).min() >= 1
    assert all(planners.plan(each, "straight").status == "feasible" for each in layouts)


CHANGING = {"mobility": {"model": "gauss-markov"}, "shadowing_db": 3}


@pytest.mark.parametrize("changes", [{}, CHANGING, {"kind": "max-min"}, "map"])
def test_the_envs_agree_with_the_scorer_and_show_who_is_in_sight(changes, gain_map):
    source = gain_map(1, slots=8)[0] if changes == "map" else load("random-city").replace(**changes)
    source, count = source.replace(allow_outages=True), 3 if changes == "map" else 5
    many = gym.make_vec("UavOfdma-v0", 3, scenario=source, max_users=6)
    many = pickle.loads(pickle.dumps(many))
    env = gym.make("UavOfdma-v0", scenario=source, max_users=6).unwrapped
    many.reset(seed=4)
    env.reset(seed=6)
    scenario, rng, total, seen = env.scenario, np.random.default_rng(0), 0.0, []
    for _ in range(source.flight.slots):
        actions = rng.uniform(-0.5, 1, (3, 2))
        observation, reward, _, _, info = env.step(actions[2])
        assert np.array_equal(many.step(actions)[0][2], observation)
        assert observation in env.observation_space
        total += reward
        seen.append((observation, info["position"]))
    flight = env.flight()
    assert total * env.reward_scale == pytest.approx(flight.score) and flight.score > 0
    free = scenario.replace(channel={}, mobility={}).link
    for (observation, here), places in zip(seen, flight.user_positions[1:], strict=True):
        stop = len(observation) - env.world.tail
        clear = observation[:stop][-6 * len(CLEAR_ROW) :].reshape(6, -1)
        users = np.column_stack([places, np.zeros(count)])[None]
        points = here + scenario.flight.step_m * np.array(LOOKOUTS)
        real, ideal = (
            2 ** fixed_along(points, users, link)[0] - 1 for link in (scenario.link, free)
        )
        shown = (
            observation[9 : 9 + 6 * count].reshape(count, 6)[:, 1:3] * scenario.flight.range_m / 5
        )
        order = np.linalg.norm((here + shown)[:, None] - places, axis=2).argmin(axis=1)
        assert clear[:count] == pytest.approx((real / ideal).T[order].clip(max=16), rel=1e-5)
        assert not clear[count:].any()


def test_the_city_agent_beats_dc_and_says_what_it_needs():
    agent = agents.load_agent("pretrained-city")
    layouts = [uav_env.load_scenario("random-city", 2000, n) for n in range(8)]
    ours = sum(agents.fly(each, agent).flight.score for each in layouts)
    assert ours > sum(planners.plan(each, "dc").flight.score for each in layouts)
    assert agents.fly(layouts[0], agents.load_agent("pretrained")).flight.score > 0
    with pytest.raises(uav_env.InputError, match="only a city shows"):
        agents.fly("random", agent)
