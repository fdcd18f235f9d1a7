"""Missions on a battery: the whole mission's energy, orbits, and the refusal with its remedy."""

import re

import numpy as np
import pytest

import planners
import uav_env
from tests.oracles.energy import power_w
from tests.oracles.geometry import deepest_cut_m
from tests.support.missions import MISSIONS, SITE, offered, refusal, stops_in
from uav_env.missions.mission import Mission
from uav_env.missions.timing import Timing, climb_s, descent_s, heights_m

OUT = np.arange(16)[:, None] * (0, 20.0)
TO_AND_FRO = np.vstack([OUT, OUT[-1] + [(10, 0), (-10, 0)] * 60, OUT + OUT[-1]])
HOVERING = np.vstack([OUT, OUT[-1] + [(0, 0)] * 120, OUT + OUT[-1]])


def flight_along(path, **changes):
    """In slots of 2 s at 60 m, with a user halfway."""
    times = {"duration_s": 2 * len(path) - 2, "slot_s": 2, "max_speed_mps": 15}
    scenario = uav_env.Scenario(
        site=SITE,
        flight={"end": path[-1], "altitude_m": 60, **times},
        users=[{"position": path[len(path) // 2], "min_rate": 0}],
    )
    return uav_env.score(scenario.replace(**changes), path)


def flown_wh(file, scenario):
    """A file's energy by the oracle, if climbing and landing took no more power than hovering."""
    timing = Timing(stops_in(file), 2.5)
    places = timing.positions(np.arange(0, timing.duration_s, 0.1))
    speeds = 10 * np.linalg.norm(np.diff(places, axis=0), axis=1)
    ends_s = 88 + (scenario.flight.altitude_m - 60) * 32 / 30  # As on the simulator.
    vehicle = scenario.vehicle
    return (0.1 * power_w(speeds, vehicle).sum() + ends_s * power_w(0.0, vehicle)) / 3600


@pytest.mark.parametrize(
    ("name", "altitude_m", "level_s", "ends_s"),
    [("battery-sum", 60, 479.5, 88), ("harbour", 90, 419.5, 120)],
)
def test_the_climb_and_the_descent_match_the_simulator(name, altitude_m, level_s, ends_s):
    times, _, _, heights = np.loadtxt(MISSIONS / f"{name}-flown.csv", delimiter=",", skiprows=1).T
    assert climb_s(altitude_m) == pytest.approx(-times[0], abs=0.5)
    assert climb_s(altitude_m) + descent_s(altitude_m) == pytest.approx(ends_s, abs=0.5)
    assert heights_m(times - times[0], altitude_m, level_s) == pytest.approx(heights, abs=5)


def test_the_forecast_covers_the_energy_of_a_flown_mission():
    """The simulator flew to one user at 10 m/s, held there and came back."""
    scenario = uav_env.load_scenario(MISSIONS / "battery-sum.toml")
    _, lat, lon, _ = np.loadtxt(MISSIONS / "battery-sum-flown.csv", delimiter=",", skiprows=1).T
    track = np.column_stack([(lon - 11) * 74_337, (lat - 48.2) * 111_194])
    flown_j = power_w(np.linalg.norm(np.diff(track, axis=0), axis=1), scenario.vehicle).sum()
    shares = np.interp(np.arange(121), [0, 10, 110, 120], [0, 1, 1, 0])
    mission = Mission.of(uav_env.score(scenario, shares[:, None] * track[270]))
    assert flown_j < mission.energy_j < 1.02 * flown_j


@pytest.mark.parametrize("name", ["m.plan", "m.waypoints"])
def test_a_battery_that_is_enough_only_for_the_level_flight_is_refused(tmp_path, name):
    flight = flight_along(HOVERING, battery_wh=14.5)
    (tmp_path / name).write_text("yesterday's")
    assert "battery is expected to run out" in refusal(flight, tmp_path / name)


def test_tracks_are_not_flown_and_so_not_refused(tmp_path):
    for name in ("m.csv", "m.geojson"):
        uav_env.export_flight(flight_along(HOVERING, battery_wh=14.5), tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "changes", [{"battery_wh": 30, "reserve_wh": 19}, {"kind": "energy-efficiency"}]
)
def test_a_plan_that_moves_to_and_fro_orbits_and_the_forecast_says_so(tmp_path, caplog, changes):
    flight, file = flight_along(TO_AND_FRO, **changes), tmp_path / "m.waypoints"
    uav_env.export_flight(flight, file)
    timing = Timing(stops_in(file), 2.5)  # The file has only commands that PX4 takes too.
    assert max(stop.hold_s for stop in stops_in(file)) < 15
    assert timing.duration_s == pytest.approx(302, abs=1.5)
    assert f"expected to take {timing.duration_s:.0f} s" in caplog.text
    whole_wh = float(re.search(r"expected to use ([\d.]+) Wh", caplog.text)[1])
    assert 0 < whole_wh - flown_wh(file, flight.scenario) < 0.5
    assert whole_wh < (302 + 88) * power_w(0.0, flight.scenario.vehicle) / 3600 - 1.5
    if "battery_wh" in changes:
        assert f"{whole_wh / 30:.0%} of the battery's 30 Wh" in caplog.text
        flown = uav_env.score(flight.scenario, timing.positions(np.arange(152) * 2.0))
        expected = float(re.search(r"throughput at ([\d.]+)", caplog.text)[1])
        assert expected == pytest.approx(flown.throughput, rel=1e-4)


@pytest.mark.parametrize(
    ("path", "changes", "orbits"),
    [
        (HOVERING, {"battery_wh": 50}, False),  # There is energy to spare.
        (HOVERING, {"battery_wh": 17}, True),  # Only an orbit fits.
        (TO_AND_FRO, {"kind": "energy-efficiency", "induced_power_w": 0.1}, False),  # No saving.
    ],
)
def test_a_hold_stays_unless_an_orbit_is_of_use(tmp_path, path, changes, orbits):
    uav_env.export_flight(flight_along(path, **changes), tmp_path / "m.waypoints")
    assert (max(stop.hold_s for stop in stops_in(tmp_path / "m.waypoints")) < 200) == orbits


@pytest.mark.parametrize(
    ("zone", "orbits"),
    [
        ({"center": (-60, 300), "radius_m": 49}, True),
        ({"polygon": [(-11, -9), (200, -9), (200, 700), (-11, 700)], "keep_in": True}, True),
        ({"polygon": [(-11, -9), (11, -9), (11, 700), (-11, 700)], "keep_in": True}, False),
    ],
)
def test_an_orbit_keeps_clear_of_zones(tmp_path, zone, orbits):
    flight = flight_along(TO_AND_FRO, kind="energy-efficiency", zones=[zone])
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    stops = stops_in(tmp_path / "m.waypoints")
    timing = Timing(stops, 2.5)
    assert (len(stops) > 20) == orbits
    assert deepest_cut_m(flight.scenario, timing.positions(np.arange(0, 302, 0.5))) <= 0


def test_a_plan_that_left_room_to_climb_and_land_gives_up_time_and_is_not_refused(tmp_path, caplog):
    zigzag = np.column_stack([np.arange(41) % 2 * 19.0, np.arange(41) * 8.0])
    flight = flight_along(zigzag, battery_wh=7.4, reserve_wh=4.55)
    uav_env.export_flight(flight, file := tmp_path / "m.waypoints")
    assert flown_wh(file, flight.scenario) < 7.4
    early_s = 80 - Timing(stops_in(file), 2.5).duration_s
    assert f"lands {early_s:.0f} s early" in caplog.text
    share = float(re.search(r"\((-[\d.]+)%\)", caplog.text)[1]) / 100
    assert share < -early_s / 80 + 0.02 < 0  # It serves nobody once it has landed.


def abreast(*paths, **changes):
    """A fleet whose UAVs fly these paths, each 400 m east of the one before."""
    paths = [path + np.array([400 * uav, 0]) for uav, path in enumerate(paths)]
    fleet = {"uavs": [{"start": path[0], "end": path[-1]} for path in paths], "separation_m": 20}
    scenario = uav_env.Scenario(
        site=SITE,
        flight={"altitude_m": 60, "duration_s": 2 * len(paths[0]) - 2, "slot_s": 2},
        fleet=fleet,
        users=[{"position": path[len(path) // 2], "min_rate": 0} for path in paths],
    )
    flight = uav_env.score(scenario.replace(**{"max_speed_mps": 15} | changes), paths)
    assert flight.feasible
    return flight


def fleet_wh(flight, folder):
    """Each UAV's energy by the oracle, from its file and at that file's altitude."""
    uav_env.export_flight(flight, folder / "m.waypoints")
    files = sorted(folder.iterdir())
    altitudes_m = [np.loadtxt(file, skiprows=2)[0, 10] for file in files]
    scenarios = [flight.scenario.replace(altitude_m=each) for each in altitudes_m]
    return list(map(flown_wh, files, scenarios))


CRUISING = np.linspace((0, 0), (0, 3020), len(HOVERING))  # At 10 m/s, which takes the least power.


@pytest.mark.parametrize("step_m", [0, 20])
def test_only_the_uav_whose_battery_needs_it_orbits(tmp_path, caplog, step_m):
    waiting = np.minimum(1.2 * CRUISING, CRUISING[-1])
    flight = abreast(waiting, HOVERING, battery_wh=17.5 + step_m / 15, altitude_step_m=step_m)
    taken_wh = fleet_wh(flight, tmp_path)
    assert [len(stops_in(file)) > 20 for file in sorted(tmp_path.iterdir())] == [False, True]
    forecasts_wh = [float(each) for each in re.findall(r"expected to use ([\d.]+)", caplog.text)]
    assert forecasts_wh == pytest.approx(np.add(taken_wh, 0.3), abs=0.3)
    assert max(forecasts_wh) <= flight.scenario.vehicle.battery_wh


@pytest.mark.parametrize("uav", [0, 1])
def test_one_empty_battery_refuses_the_fleet_though_the_other_has_enough_for_both(tmp_path, uav):
    paths = [CRUISING, CRUISING]
    paths[uav] = CRUISING * 2.5
    flight = abreast(*paths, battery_wh=24, max_speed_mps=25)
    assert flight.energy_j / 3600 + 2 * 4.6 < 2 * 24
    words = refusal(flight, tmp_path / "m.waypoints")
    assert f"the battery of UAV {uav + 1} is expected to run out" in words
    lines = offered(words)
    assert max(fleet_wh(abreast(*paths, max_speed_mps=25, **lines), tmp_path)) < lines["battery_wh"]


def test_the_reserve_for_a_fleet_is_that_of_its_highest_uav(tmp_path):
    flight = abreast(HOVERING, TO_AND_FRO, battery_wh=18.5, altitude_step_m=50)
    lines = offered(refusal(flight, tmp_path / "m.waypoints"))
    ends_wh = (88 + 50 * 32 / 30) * power_w(0.0, flight.scenario.vehicle) / 3600
    assert list(lines) == ["reserve_wh"] and lines["reserve_wh"] > ends_wh
    flight = abreast(TO_AND_FRO, TO_AND_FRO, battery_wh=18.5, altitude_step_m=50, **lines)
    assert max(fleet_wh(flight, tmp_path)) < 18.5


@pytest.mark.parametrize(("step_m", "ends_wh"), [(0, 4.55), (20, 5.7)])
def test_a_fleet_that_left_room_to_climb_and_land_hastens(tmp_path, caplog, step_m, ends_wh):
    zigzag = np.column_stack([np.arange(41) % 2 * 19.0, np.arange(41) * 8.0])
    battery = {"battery_wh": 2.85 + ends_wh, "reserve_wh": ends_wh, "altitude_step_m": step_m}
    assert max(fleet_wh(abreast(zigzag, zigzag, **battery), tmp_path)) < battery["battery_wh"]
    assert caplog.text.count("gives up the plan's timing") == 2


def test_the_reserve_that_is_offered_leaves_a_plan_whose_mission_fits(tmp_path):
    def dash(slots, **changes):
        path = np.vstack([np.linspace((0, 0), (0, 1500), slots + 1), [(0, 1500)] * (60 - slots)])
        return flight_along(path, max_speed_mps=25, battery_wh=9.6, **changes)

    file = tmp_path / "m.waypoints"
    lines = offered(refusal(dash(30), file))
    flight = next(each for slots in range(30, 60) if (each := dash(slots, **lines)).feasible)
    uav_env.export_flight(flight, file)
    assert (list(lines), flown_wh(file, flight.scenario) < 9.6) == (["reserve_wh"], True)


@pytest.mark.slow
@pytest.mark.parametrize("planner", ["greedy", "dc", "mpc", "global"])
@pytest.mark.parametrize(
    ("battery_wh", "choices"),
    [(10.5, [["reserve_wh"]]), (9, [["duration_s"], ["battery_wh", "reserve_wh"]])],
)
def test_the_lines_that_are_offered_work(tmp_path, planner, battery_wh, choices):
    users = [{"position": (355, 630), "min_rate": 0}, {"position": (900, 770), "min_rate": 0}]
    scenario = flight_along(OUT).scenario.replace(
        users=users,
        end=(0, 1000),
        duration_s=140,
        slot_s=4,
        max_speed_mps=25,
        battery_wh=battery_wh,
    )
    file = tmp_path / "m.waypoints"
    lines = offered(refusal(planners.plan(scenario, planner).flight, file))
    assert list(lines) == [key for keys in choices for key in keys]
    for keys in choices:
        mended = scenario.replace(**{key: lines[key] for key in keys})
        uav_env.export_flight(planners.plan(mended, planner).flight, file)
        assert flown_wh(file, mended) < mended.vehicle.battery_wh


@pytest.mark.slow
def test_the_command_refuses_and_its_lines_can_be_pasted(evaluate, tmp_path):
    text = (MISSIONS / "export-battery.toml").read_text()
    (tmp_path / "s.toml").write_text(text)
    command = "--scenario", "s.toml", "--planner", "global", "--export", "m.csv", "m.plan"
    code, _, err = evaluate(*command)
    assert (code, "No reserve_wh is enough" in err, list(tmp_path.glob("m.*"))) == (2, True, [])
    lines = "\n".join(re.findall(r"under \[vehicle\]: (.*)", err))
    (tmp_path / "s.toml").write_text(text.replace("battery_wh = 15", lines))
    assert (evaluate(*command)[0], (tmp_path / "m.plan").exists()) == (0, True)
