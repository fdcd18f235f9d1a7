"""Line of sight in the scorer, against an exact test and closed forms."""

import json

import numpy as np
import pytest
import shapely

import planners
import uav_env
from tests.oracles.geometry import meets_prism
from tests.support.cases import CASES
from uav_env.channel.blockage import in_sight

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
            in_sight(placed(uav), scenario.user_table(), scenario.link.blockage).tolist() == wanted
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
