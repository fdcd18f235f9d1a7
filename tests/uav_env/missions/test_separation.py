"""A fleet's missions, which must keep their separation from take-off to landing."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import planners
import uav_env
from tests.support.missions import MISSIONS, SITE, offered, refusal, site_with, stops_in
from uav_env.missions.timing import Timing


def fleet_flight(*routes, site=SITE, **changes):
    """Each route is rows of a time in seconds, x and y."""
    times = np.arange(routes[0][-1][0] + 1)
    paths = [[np.interp(times, *np.transpose(r)[[0, axis]]) for axis in (1, 2)] for r in routes]
    uavs = [{"start": route[0][1:], "end": route[-1][1:]} for route in routes]
    scenario = uav_env.Scenario(users=[{"position": (0, 0), "min_rate": 0}]).replace(
        site=site, fleet={"uavs": uavs, "separation_m": 20}, max_speed_mps=10, duration_s=times[-1]
    )
    flight = uav_env.score(scenario.replace(**changes), np.swapaxes(paths, 1, 2))
    assert flight.feasible
    return flight


# In the plan the first UAV crosses 6 s before the second. It has no time to spare for speeding up.
CROSSING = [(0, -200, 0), (40, 200, 0)], [(0, 0, -130), (40, 0, 70)]
# The first UAV's corner makes it late, so it is still over the second's end when that one lands.
OVER_AN_END = (
    [(0, 0, 0), (10, 100, 0), (20, 0, 0), (30, 100, 0), (40, 0, 0), (50, 0, 100), (55, 0, 150)],
    [(0, 440, 100), (55, 0, 100)],
)


def nearest_in_files_m(files):
    """With the simulator's rates: 6 s to start, up at 2.5 m/s, and down at 1.5 m/s."""
    times, tracks = np.arange(0, 300, 0.05), []
    for file in files:
        timing, top = Timing(stops_in(file), 2.5), np.loadtxt(file, skiprows=2)[0, 10]
        level = times - 6 - top / 2.5
        height = np.minimum(top + 2.5 * level, top - 1.5 * (level - timing.duration_s))
        tracks.append(np.column_stack([timing.positions(level), height.clip(0, top)]))
    return min(np.linalg.norm(a - b, axis=1).min() for a, b in combinations(tracks, 2))


@pytest.mark.parametrize("routes", [CROSSING, CROSSING[::-1], OVER_AN_END])
def test_missions_that_would_meet_are_refused_and_the_line_parts_them(tmp_path, routes):
    (tmp_path / "m-2.waypoints").write_text("yesterday's")
    words = refusal(fleet_flight(*routes), tmp_path / "m.waypoints")
    assert "UAVs 1 and 2 are expected to come within" in words
    uav_env.export_flight(fleet_flight(*routes, **offered(words)), tmp_path / "m.waypoints")
    assert nearest_in_files_m(sorted(tmp_path.iterdir())) >= 20 - 1e-6


def test_a_step_that_is_too_small_is_refused(tmp_path):
    words = refusal(fleet_flight(*CROSSING, altitude_step_m=3), tmp_path / "m.plan")
    assert offered(words) == {"altitude_step_m": 20}


def test_uavs_that_fly_abreast_at_the_separation_keep_their_altitude(tmp_path):
    routes = ([(0, x, 0), (40, x, 300)] for x in (0, 20, 40))
    uav_env.export_flight(fleet_flight(*routes), tmp_path / "m.waypoints")
    assert [np.loadtxt(file, skiprows=2)[0, 10] for file in tmp_path.iterdir()] == [100] * 3


@pytest.mark.parametrize(("centre", "ceiling_m"), [((0, 0), 200), ((0, 70), 200), ((0, 70), 115)])
def test_no_altitude_is_offered_in_or_over_a_zone_above_the_plan(tmp_path, centre, ceiling_m):
    site = site_with(tmp_path, ("corridor", centre, 30, 110, ceiling_m))
    words = refusal(fleet_flight(*CROSSING, site=site), tmp_path / "m.plan")
    assert ("No line mends" in words, "'corridor'" in words, offered(words)) == (True, True, {})
    flight = fleet_flight(*CROSSING, site=site, altitude_step_m=20)
    assert "UAV 2 can't fly at 120 m" in refusal(flight, tmp_path / "m.plan")


def test_a_fleet_gets_all_its_files_or_none(tmp_path, monkeypatch):
    posts = [{"center": (1030, 5 * n), "radius_m": 2} for n in range(50)]
    routes = [[(0, x, 0), (40, x, 300)] for x in (0, 1000)]
    assert "m-2.plan" in refusal(fleet_flight(*routes, zones=posts), tmp_path / "m.plan")
    write_text, written = Path.write_text, []

    def fills_the_disk(path, *args, **options):
        if written:
            raise OSError(28, "No space left on device")
        written.append(write_text(path, *args, **options))

    monkeypatch.setattr(Path, "write_text", fills_the_disk)
    with pytest.raises(OSError, match="No space left"):
        uav_env.export_flight(fleet_flight(*routes), tmp_path / "m.plan")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_line_mends_a_planned_fleet(tmp_path):
    scenario = uav_env.load_scenario(MISSIONS / "export-fleet.toml")
    words = refusal(planners.plan(scenario, "dc").flight, tmp_path / "m.waypoints")
    flight = planners.plan(scenario.replace(**offered(words)), "dc").flight
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    assert nearest_in_files_m(sorted(tmp_path.iterdir())) >= 20 - 1e-6
