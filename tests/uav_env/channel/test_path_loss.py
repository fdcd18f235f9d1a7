import numpy as np
import pytest

import uav_env
from tests.support.scenarios import LINE, USER
from uav_env import Scenario
from uav_env.channel.link import Link, range_m2, subcarrier_rate


def test_rate_is_shannons():
    link = Link(1e6, 100.0, 16)
    assert subcarrier_rate(0.0, link, 1.0) == pytest.approx(np.log2(101))
    assert subcarrier_rate(990_000.0, link, 1.0) == pytest.approx(1.0)
    assert range_m2(np.array(1.0), link) == pytest.approx(990_000)


@pytest.mark.parametrize(
    ("name", "a", "b", "clear_db", "blocked_db", "best_angle"),
    [
        ("suburban", 4.88, 0.43, 0.1, 21, 20.34),
        ("Urban", 9.61, 0.16, 1, 20, 42.44),
        ("dense_urban", 12.08, 0.11, 1.6, 23, 54.62),
        ("high-rise", 27.23, 0.08, 2.3, 34, 75.52),
    ],
)
def test_rates_follow_the_line_of_sight_model(name, a, b, clear_db, blocked_db, best_angle):
    scenario = Scenario(users=USER, channel={"model": name})
    ground = LINE[1:, 1]
    clear = 1 / (1 + a * np.exp(-b * (np.degrees(np.arctan(100 / ground)) - a)))
    snr = 1e6 / (ground**2 + 1e4) * 10 ** (-(clear * clear_db + (1 - clear) * blocked_db) / 10)
    assert uav_env.score(scenario, LINE).rates[:, 0] == pytest.approx(
        16 * np.log2(1 + snr), rel=1e-6
    )
    # The elevation that covers most ground for a given loss is known for each setting.
    angles = np.arange(1, 89, 0.01)
    loss = scenario.channel.excess_loss_db(1 / np.tan(np.radians(angles)), 1.0)
    assert angles[np.argmax(20 * np.log10(np.cos(np.radians(angles))) - loss)] == pytest.approx(
        best_angle, abs=0.02
    )
