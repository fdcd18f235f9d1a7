import numpy as np
import pytest
import shapely

import planners
import uav_env
from uav_env import load_scenario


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


def test_the_random_family_keeps_its_promises():
    drawn = [load_scenario("random", 3, episode) for episode in range(300)]
    for scenario in drawn:
        centres = scenario.obstacles()[:, :2]
        assert np.linalg.norm(centres[0] - centres[1]) > 300
        assert np.linalg.norm(centres[:, None] - [[0, 0], [0, 1000]], axis=2).min() >= 170
        assert ((centres >= 100) & (centres <= 900)).all()
        assert not uav_env.score(scenario, np.linspace([0, 0], [0, 1000], 51)).outage.any()
    users = np.array([scenario.user_table() for scenario in drawn])
    assert users.shape == (300, 5, 3)
    assert users[..., :2].mean() == pytest.approx(500, abs=25)
    assert users[..., :2].std() == pytest.approx(1000 / 12**0.5, abs=15)
    assert drawn[5] == load_scenario("random", 3, 5)
    assert drawn[5].users != load_scenario("random", 4, 4).users
