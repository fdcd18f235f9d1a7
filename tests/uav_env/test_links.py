import numpy as np
import pytest

import planners
from tests.support.marks import mostly_slow
from uav_env import InputError, links, load_scenario


def test_free_space_has_its_closed_form():
    scenario = load_scenario("paper-multi")
    points = np.random.default_rng(0).uniform(0, 1000, (7, 2))
    found = links(scenario, points)
    squared = ((scenario.user_table()[:, None, :2] - points) ** 2).sum(axis=2) + 100**2
    assert np.allclose(found.snr, 1e6 / squared)
    assert np.allclose(found.distance_m**2, squared)
    assert found.position_m.T.tolist() == [[*point, 100] for point in points]
    assert not found.time_s.any()


@pytest.mark.parametrize("name", mostly_slow(["random-dynamic", "random-city", "random-fleet"], 1))
def test_the_links_along_a_flight_give_the_scorers_rates(name):
    flight = planners.plan(name, "straight").flight
    whole = links(flight.scenario, flight.trajectory)
    served = links(flight.scenario, flight.trajectory[..., 1:, :])
    best = served.snr.max(axis=0) if flight.scenario.fleet else served.snr
    assert np.allclose(flight.allocation * np.log2(1 + best.T), flight.rates)
    assert (whole.snr[..., 1:] == served.snr).all()
    assert served.time_s[-1] == flight.scenario.flight.duration_s
    ground = flight.trajectories[:, :, None] - flight.user_positions
    distances = np.hypot(np.linalg.norm(ground, axis=3), flight.scenario.flight.altitude_m)
    assert np.allclose(whole.distance_m, distances.swapaxes(1, 2))
    one = links(flight.scenario, flight.trajectory[..., [7], :], slots=7)
    assert (one.snr[..., 0] == whole.snr[..., 7]).all()


@pytest.mark.parametrize(
    ("name", "positions", "slots"),
    [
        ("paper-single", np.zeros((2, 4)), None),
        ("paper-single", np.zeros((2, 3, 2)), None),
        ("random-fleet", np.zeros((6, 2)), None),
        ("paper-single", [(0, np.nan)], None),
        ("paper-single", "here", None),
        ("paper-single", [(0, 0)], 51),
        ("paper-single", [(0, 0)], 0.5),
        ("paper-single", [(0, 0)], [1, 2]),
    ],
)
def test_bad_points_are_refused(name, positions, slots):
    with pytest.raises(InputError, match="Positions must be"):
        links(name, positions, slots)
