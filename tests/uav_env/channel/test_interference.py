import numpy as np
import pytest

from tests.support.scenarios import hovering
from uav_env import score


def test_sinr_equals_a_case_worked_by_hand():
    # SNR = 10^6 / (100² + d²): 100 overhead, 50 at 100 m, 20 at 200 m and 10 at 300 m.
    places, users = [(0, 0), (300, 0), (0, 5000)], [(0, 0), (100, 0), (300, 0)]
    flight = score(*hovering(places, users))
    rates = np.log2(1 + np.array([100 / 11, 50 / 21, 100 / 11]))  # The third UAV is silent.
    assert flight.serving.tolist() == [[0, 0, 1]]
    assert flight.allocation.tolist() == [[15, 1, 16]]
    assert flight.rates[0] == pytest.approx(rates * [15, 1, 16], rel=1e-12)
    assert flight.subcarrier_map[:, 0].tolist() == [[0] * 15 + [1], [2] * 16, [-1] * 16]
    pooled = score(*hovering(places, users, spectrum="Pooled"))
    assert pooled.rates[0] == pytest.approx(np.log2([101, 51, 101]) * [14, 1, 1], rel=1e-12)


def test_a_tie_goes_to_the_lowest_index():
    assert score(*hovering([(100, 0), (-100, 0)], [(0, 0)])).serving.tolist() == [[0]]
