import numpy as np
import pytest

import uav_env
from planners.paths import detour_path
from tests.support.cases import legs, planned


def test_detour_visits_the_centroid_at_constant_speed():
    path = planned("paper-multi", "detour").flight.trajectory
    assert np.linalg.norm(path - [418, 520], axis=1).min() < 1e-6
    assert legs(path) == pytest.approx(legs(path).mean(), rel=0.05)


@pytest.mark.parametrize(("user", "nearest"), [((450, 400), 100), ((5000, 500), 5000 - 1145.64)])
def test_detour_goes_as_near_as_it_can(user, nearest):
    zones = [{"center": (450, 450), "radius_m": 150}] if user[0] < 1000 else []
    path = detour_path(uav_env.Scenario(users=[{"position": user}], zones=zones))
    assert np.linalg.norm(path - user, axis=1).min() == pytest.approx(nearest, abs=0.5)
