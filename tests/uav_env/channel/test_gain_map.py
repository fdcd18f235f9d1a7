import numpy as np
import pytest

from uav_env.service.slot import fixed_along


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
