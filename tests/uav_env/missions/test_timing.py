import numpy as np
import pytest

import uav_env
from tests.support.missions import MISSIONS, check_mission, northwards, stops_in
from uav_env.missions.export import _items
from uav_env.missions.mission import Mission
from uav_env.missions.timing import Stop, Timing


@pytest.mark.parametrize(("name", "flown_s"), [("harbour-global", 452.6), ("harbour-dc", 458.2)])
def test_the_estimate_matches_flights_on_arducopters_simulator(name, flown_s):
    timing = Timing(stops_in(MISSIONS / f"{name}.waypoints"), 2.5)
    assert timing.duration_s == pytest.approx(flown_s, rel=0.01)


@pytest.mark.parametrize(("length", "acceleration"), [(400, 2.5), (400, 1.0), (6, 2.5), (60, 5.0)])
def test_a_leg_keeps_its_limits_and_wastes_no_time(length, acceleration):
    timing = Timing([Stop(np.zeros(2), 8), Stop(np.array([length, 0.0]), 8)], acceleration)
    x = timing.positions(np.arange(-1, timing.duration_s + 1, 0.01))[:, 0]
    speed, push, jerk = (np.abs(np.diff(x, order)).max() * 100**order for order in (1, 2, 3))
    assert (x[0], x[-1]) == pytest.approx((0, length))
    assert speed <= 8.001 and push <= acceleration + 0.001 and jerk == pytest.approx(1, rel=0.01)
    if length == 400:
        assert timing.duration_s == pytest.approx(50 + 8 / acceleration + acceleration + 0.3)


@pytest.mark.parametrize(
    ("stretches", "waypoints"),
    [
        ([(5, 0), (50, 500), (45, 500), (50, 1000)], 4),  # Holds give the time.
        ([(150, 1000)], 3),  # A slow leg does.
        ([(50, 500), (3, 500), (70, 1000)], 4),  # Both must.
    ],
)
def test_lost_time_is_made_up(tmp_path, caplog, stretches, waypoints):
    flight = northwards(*stretches, max_speed_mps=10)
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    points, seconds = check_mission(flight, tmp_path / "m.waypoints")
    assert (len(points), seconds) == (waypoints, pytest.approx(len(flight.rates), abs=1))
    assert "warning" not in caplog.text


SPEED_CHANGES = {
    "slow after fast": [(50, 400), (21, 440), (79, 1000)],
    "fast after slow": [(100, 200), (8, 260), (100, 460), (92, 1000)],
    "slow first leg": [(21, 40), (139, 1000)],
    "slow last leg": [(130, 960), (21, 1000)],
    "round a hold": [(50, 400), (20, 440), (40, 440), (20, 480), (80, 1000)],
    "long and slow": [(40, 300), (200, 700), (50, 1000)],
    "creeping": [(60, 450), (100, 480), (80, 1000)],
    "no time to stop": [(60, 480), (12, 500), (63, 1000)],
}


def assert_speed_changes_only_at_rest(path):
    """ArduCopter begins the next leg early at any waypoint that has no hold, the start included."""
    rows = np.loadtxt(path, skiprows=2)
    changes = np.flatnonzero(rows[:, 3] == 178)
    assert changes[0] == 1 and rows[0, 3] == 22
    assert (rows[changes[1:] - 1, 3] == 16).all() and (rows[changes[1:] - 1, 4] >= 1).all()


@pytest.mark.parametrize("name", SPEED_CHANGES)
def test_speed_changes_only_at_rest_and_the_mission_keeps_time(tmp_path, caplog, name):
    flight = northwards(*SPEED_CHANGES[name], max_speed_mps=8)
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    assert_speed_changes_only_at_rest(tmp_path / "m.waypoints")
    seconds = check_mission(flight, tmp_path / "m.waypoints")[1]
    assert seconds == pytest.approx(len(flight.rates), abs=1)
    assert f"expected to take {seconds:.0f} s" in caplog.text
    # The UAV is never farther from the plan than it flies while it speeds up and slows down.
    flown = Timing(stops_in(tmp_path / "m.waypoints"), 2.5).positions(np.arange(seconds))
    slots = min(len(flown), len(flight.trajectory))
    assert np.abs(flown[:slots] - flight.trajectory[:slots]).max() < 8 * 6


@pytest.mark.parametrize("seed", range(10))
def test_any_mix_of_speeds_is_on_time_if_it_can_be(tmp_path, seed):
    rng = np.random.default_rng(seed)
    lengths = rng.dirichlet(np.ones(8)) * 1000
    slots = np.ceil(lengths / rng.choice([8, 8, 7.5, 5, 1.9], 8))
    stretches = []
    for count, end in zip(slots, np.minimum(np.cumsum(lengths).round(9), 1000), strict=True):
        stretches += [(count, end), *[(rng.integers(1, 20), end)] * int(rng.random() < 0.3)]
    flight = northwards(*stretches, max_speed_mps=8)
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    assert_speed_changes_only_at_rest(tmp_path / "m.waypoints")
    points, seconds = check_mission(flight, tmp_path / "m.waypoints")
    fastest_s = Timing([Stop(point, 8) for point in points], 2.5).duration_s
    assert seconds == pytest.approx(max(len(flight.rates), fastest_s), abs=1)


def test_a_hold_of_the_longest_length_ends_at_rest():
    flight = northwards((150, 1000))
    stops = [Stop(np.array([0.0, 100 * n]), 8 - n, 65_535 * (n == 1)) for n in range(3)]
    items = list(_items(Mission(flight, flight.scenario.site, [], stops)))
    assert [item.params[0] for item in items if item.command == 16] == [0, 65_535, 0]
