import numpy as np
import pytest
from scipy import optimize

import uav_env
from tests.support.scenarios import LINE
from uav_env.vehicle.energy import propulsion_w


def test_propulsion_matches_momentum_theory():
    weight, density, disc, solidity = 20, 1.225, 0.503, 0.05
    hover = (
        0.012 / 8 * density * solidity * disc * 120**3
        + 1.1 * weight**1.5 / (2 * density * disc) ** 0.5
    )
    assert propulsion_w(0.0) == pytest.approx(hover, rel=1e-5)

    def power(v):
        induced = 88.6279 * np.sqrt(np.sqrt(1 + v**4 / (4 * 4.03**4)) - v**2 / (2 * 4.03**2))
        return 79.8563 * (1 + 3 * v**2 / 120**2) + induced + 0.3 * density * solidity * disc * v**3

    assert optimize.minimize_scalar(propulsion_w, bounds=(0, 50)).x == pytest.approx(
        10.21, abs=0.01
    )
    flight = uav_env.score("paper-single", LINE)
    assert flight.energy_j == pytest.approx(50 * power(20))
    assert flight.bits_per_joule == pytest.approx(942.9863 * 125e3 / flight.energy_j)
