"""Figures from the literature, which the scorer and the bound must agree with."""

import numpy as np
import pytest

import planners
import uav_env

# Zeng and Zhang (2017), Table II. With one subcarrier of 1 MHz, a rate in bps/Hz is one in Mbit/s.
ZENG_ZHANG = uav_env.Scenario(
    flight={"start": (0, 1000), "end": (1000, 0), "duration_s": 400, "altitude_m": 100},
    radio={
        "subcarriers": 1,
        "bandwidth_hz": 1e6,
        "power_dbm": 10,
        "noise_dbm": -110,
        "ref_gain_db": -50,
    },
    users=[{"position": (0, 0), "min_rate": 0}],
)


def test_zeng_and_zhangs_straight_flight():
    flight = planners.plan(ZENG_ZHANG, "straight").flight
    assert flight.megabits / 400 == pytest.approx(4.01, abs=0.005)


def test_zeng_and_zhangs_best_flight_is_under_the_bound():
    """Theirs has an acceleration limit, so the best flight here can only be better."""
    result, hovering = planners.plan(ZENG_ZHANG, "global"), np.log2(1 + 1e7 / 100**2)
    assert 9.53 <= result.flight.megabits / 400 <= result.upper_bound / 400 < hovering


@pytest.mark.parametrize(
    ("model", "degrees"),
    [("suburban", 20.34), ("urban", 42.44), ("dense-urban", 54.62), ("high-rise", 75.52)],
)
def test_alzenads_elevation_angles_of_widest_coverage(model, degrees):
    """Alzenad and others (2017). At a fixed angle, the SNR falls as the square of the radius."""
    angles = np.linspace(10, 85, 7501)
    ground_m = 100 / np.tan(np.radians(angles))
    scenario = ZENG_ZHANG.replace(channel={"model": model}, duration_s=len(angles))
    path = np.column_stack([np.r_[0, ground_m], np.zeros(len(angles) + 1)])
    snr = 2 ** uav_env.score(scenario, path).rates[:, 0] - 1
    assert angles[np.argmax(snr * ground_m**2)] == pytest.approx(degrees, abs=0.02)
