import json
import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from conftest import ROOT, case
from pymavlink import mavwp

import planners
import uav_env
from benchmarks.layouts import polygon_layout
from benchmarks.shield_stress import deepest_cut_m

HARBOUR = ROOT / "examples/harbour/harbour.toml"
TO_METRES = pyproj.Proj("+proj=aeqd +lat_0=54.5 +lon_0=6.5 +ellps=WGS84")
SITE = {"origin": {"lat": 54.5, "lon": 6.5}, "margin_m": 0}


def flown(path):
    """Times and positions of a waypoint file, flown at its own speeds and holds."""
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    home, takeoff, *items, land = loader.wpoints
    assert (home.frame, takeoff.command, land.command) == (0, 22, 21)
    times, points, speed = [0.0], [TO_METRES(takeoff.y, takeoff.x)], None
    for item in items:
        assert item.command in (16, 178)
        if item.command == 178:
            speed = item.param2
            continue
        assert (item.frame, item.z, item.param1 % 1) == (3, takeoff.z, 0)
        point = TO_METRES(item.y, item.x)
        distance = np.hypot(*np.subtract(point, points[-1]))
        arrival = times[-1] + (distance and distance / speed)
        times, points = [*times, arrival, arrival + item.param1], [*points, point, point]
    return np.array(times), np.array([*points, TO_METRES(land.y, land.x)]), len(items)


def check_mission(flight, path):
    spec = flight.scenario.flight
    times, points, count = flown(path)
    assert points[[0, -1]] == pytest.approx(np.array([spec.start, spec.end]), abs=1e-4)
    assert times[-1] == pytest.approx(spec.duration_s, rel=0.02)
    slots = np.arange(spec.slots + 1) * spec.slot_s
    where = np.column_stack([np.interp(slots, times, axis) for axis in points[:-1].T])
    assert np.linalg.norm(where - flight.trajectory, axis=1).max() < 1.1 * spec.max_speed_mps
    return points, count


def test_the_example_exports_a_mission_that_keeps_the_margin(evaluate):
    files = "m.plan", "m.waypoints", "m.geojson", "m.csv"
    code, out, _ = evaluate(
        "--planner", "dc", "global", "--scenario", HARBOUR, "--json", "--export", *files
    )
    dc, best = json.loads(out)["results"]
    assert (code, dc["status"], best["gap"] <= 0.01) == (0, "feasible", True)
    flight = uav_env.score(HARBOUR, best["trajectory"])
    points, count = check_mission(flight, "m.waypoints")
    assert count < 40
    depot = json.loads(HARBOUR.with_name("zones.json").read_text())["features"][0]
    ring = depot["geometry"][0]["horizontalProjection"]["coordinates"][0]
    depot = shapely.Polygon([TO_METRES(*corner) for corner in ring])
    for path in (points, flight.trajectory):
        assert 15 <= depot.distance(shapely.LineString(path)) < 15.6
    line = json.loads(Path("m.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert np.array([TO_METRES(*p) for p in line]) == pytest.approx(flight.trajectory, abs=1e-4)
    assert np.array_equal(np.loadtxt("m.csv", delimiter=",", skiprows=1)[:, 2:4], flight.trajectory)
    items = json.loads(Path("m.plan").read_text())["mission"]["items"]
    rows = np.loadtxt("m.waypoints", skiprows=2)
    assert [[i["frame"], i["command"], *(p or 0 for p in i["params"])] for i in items] == rows[
        :, 2:11
    ].tolist()


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
def test_fences_read_back_as_the_same_ground(tmp_path, seed):
    layout = polygon_layout(seed)
    yard = {
        "polygon": [(900, 0), (1200, 0), (1200, 300), (900, 300)],
        "holes": [[(950, 50), (1000, 50), (950, 99)]],
    }
    scenario = layout.replace(site=SITE, zones=[*layout.zones, yard])
    flight = planners.plan(scenario, "global", gap=0.1).flight
    for name in ("m.plan", "m.waypoints"):
        uav_env.export_flight(flight, tmp_path / name)
    assert deepest_cut_m(scenario, check_mission(flight, tmp_path / "m.waypoints")[0]) <= 1e-5
    again = scenario.replace(zones=[], site=SITE | {"zones": [str(tmp_path / "m.plan")]})
    for keep_in in (False, True):
        a, b = (
            shapely.union_all([z.outline for z in s.zones if z.keep_in == keep_in])
            for s in (scenario, again)
        )
        assert (a ^ b).area <= 1e-4 * a.area


def test_hovering_and_straight_legs_merge(tmp_path):
    scenario = uav_env.load_scenario("paper-single").replace(site=SITE, slot_s=0.5)
    north = np.concatenate(
        [np.zeros(5), np.linspace(0, 500, 21), np.full(25, 500), np.linspace(510, 1000, 50)]
    )
    flight = uav_env.score(scenario, np.column_stack([0 * north, north]))
    uav_env.export_flight(flight, tmp_path / "m.waypoints")
    assert check_mission(flight, tmp_path / "m.waypoints")[1] == 5
    assert flown(tmp_path / "m.waypoints")[0][-1] == pytest.approx(50, abs=0.01)


def test_exports_that_cannot_be_made(evaluate):
    shutil.copytree(HARBOUR.parent, "h")
    for args, words in [
        (["--export", "m.plan"], "[site]"),
        (["--export", "m.kml"], ".waypoints"),
        (["--scenario", "h/harbour.toml", "--export", "h/fence.plan"], "reads this file"),
        (
            [
                "--scenario",
                "h/harbour.toml",
                "--planner",
                "straight",
                "--power-dbm",
                -20,
                "--export",
                "m.plan",
            ],
            "no legal flight",
        ),
        (["--scenario", "paper-multi", case("random-00"), "--export", "m.csv"], "one scenario"),
    ]:
        code, _, err = evaluate(*args)
        assert (code, words in err, list(Path().glob("m.*"))) == (2, True, [])
