"""Exports of flights that move to and fro."""

import re

import numpy as np
import pytest

import uav_env
from tests.oracles.energy import power_w
from tests.oracles.geometry import deepest_cut_m
from tests.support.missions import SITE, stops_in
from tests.support.scenarios import SINGLE
from uav_env.missions.timing import Timing


def flight_along(path, slot_s=2, **changes):
    times = {"slot_s": slot_s, "duration_s": slot_s * (len(path) - 1), "max_speed_mps": 15}
    changes = {"zones": [], "battery_wh": 50} | changes
    scenario = SINGLE.replace(site=SITE, end=path[-1], min_rate=0, **times, **changes)
    return uav_env.score(scenario, path)


def with_loiter(offsets):
    """North for 30 s at 10 m/s, then the `offsets` from there, and north for 30 s more."""
    out = np.arange(16)[:, None] * (0, 20.0)
    return np.vstack([out, out[-1] + offsets, out + out[-1]])


TO_AND_FRO = with_loiter(np.array([(10, 0), (-10, 0)] * 15))


@pytest.mark.parametrize("slots_a_leg", [1, 10])
def test_a_to_and_fro_stretch_becomes_one_hold_and_its_energy_is_counted_again(
    slots_a_leg, tmp_path, caplog
):
    times = np.arange((len(TO_AND_FRO) - 1) * slots_a_leg + 1) / slots_a_leg
    path = np.column_stack(
        [np.interp(times, range(len(TO_AND_FRO)), axis) for axis in TO_AND_FRO.T]
    )
    flight = flight_along(path, 2 / slots_a_leg)
    uav_env.export_flight(flight, tmp_path / "a.waypoints")
    stops = stops_in(tmp_path / "a.waypoints")
    hold = max(stops, key=lambda stop: stop.hold_s)
    assert len(stops) <= 6 and hold.hold_s > 50 and hold.position == pytest.approx((0, 300), abs=1)
    assert Timing(stops, 2.5).duration_s == pytest.approx(122, abs=1.5)
    expected_wh = float(re.search(r"([\d.]+) Wh in between", caplog.text)[1])
    # Each of the two legs is taken to speed up and slow down evenly.
    top_mps, leg_s, vehicle = hold.speed_mps, (122 - hold.hold_s) / 2, flight.scenario.vehicle
    ramps_s, ramp_w = 2 * (leg_s - 300 / top_mps), power_w(np.linspace(0, top_mps), vehicle).mean()
    leg_j = ramps_s * ramp_w + (leg_s - ramps_s) * power_w(top_mps, vehicle)
    estimate_j = hold.hold_s * power_w(0.0, vehicle) + 2 * leg_j
    assert 3600 * expected_wh == pytest.approx(estimate_j, rel=0.02)
    assert "of the battery's 50 Wh" in caplog.text


def test_a_zigzag_becomes_a_slow_leg(tmp_path, caplog):
    path = np.column_stack([np.arange(41) % 2 * 27.0, np.arange(41) * 8.0])
    uav_env.export_flight(flight_along(path), tmp_path / "a.waypoints")
    stops = stops_in(tmp_path / "a.waypoints")
    assert len(stops) <= 7 and Timing(stops, 2.5).duration_s == pytest.approx(80, abs=1.5)
    assert "expected to use" in caplog.text


def test_a_hold_is_never_put_in_the_zone_that_the_flight_circles(tmp_path):
    turns = np.arange(30) * 2 * np.pi / 3
    triangle = 11 * np.column_stack([1 - np.cos(turns), np.sin(turns)])
    flight = flight_along(with_loiter(triangle), zones=[{"center": (11, 300), "radius_m": 5}])
    uav_env.export_flight(flight, tmp_path / "a.waypoints")
    stops = stops_in(tmp_path / "a.waypoints")
    assert deepest_cut_m(flight.scenario, np.array([stop.position for stop in stops])) <= 0
    assert max(stop.hold_s for stop in stops) > 45


def test_the_table_of_positions_keeps_the_plan(tmp_path):
    uav_env.export_flight(flight_along(TO_AND_FRO), tmp_path / "a.csv")
    assert np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 2:4] == pytest.approx(
        TO_AND_FRO
    )
