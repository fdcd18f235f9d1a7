import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely

import planners
import uav_env
from tests.oracles.autopilots import px4_distance_m
from tests.oracles.geometry import deepest_cut_m
from tests.support.cases import ROOT, case
from tests.support.layouts import polygon_layout
from tests.support.marks import mostly_slow
from tests.support.missions import MISSIONS, SITE, TO_METRES, check_mission, northwards

HARBOUR = ROOT / "examples/harbour/harbour.toml"


def test_the_example_exports_a_mission_that_keeps_the_margin(evaluate, caplog):
    files = "m.plan", "m.waypoints", "m.geojson", "m.csv"
    code, out, _ = evaluate(
        "--planner", "dc", "global", "--scenario", HARBOUR, "--json", "--export", *files
    )
    dc, best = json.loads(out)["results"]
    assert (code, dc["status"], best["gap"] <= 0.01) == (0, "feasible", True)
    flight = uav_env.score(HARBOUR, best["trajectory"])
    points, seconds = check_mission(flight, "m.waypoints")
    assert (len(points) < 15, seconds) == (True, pytest.approx(420, abs=1))
    assert "m.plan: expected to take 420 s" in caplog.text
    assert "warning: m." not in caplog.text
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
    listed = np.array([[i["frame"], i["command"], *i["params"]] for i in items], dtype=float)
    assert np.array_equal(listed, rows[:, 2:11], equal_nan=True)
    assert np.isnan(rows[rows[:, 3] == 16, 7]).all()  # A yaw of 0 would mean north.


@pytest.mark.parametrize("seed", mostly_slow([0, 2, 3, 5]))
def test_fences_forbid_the_zones_and_little_more(tmp_path, seed):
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
    fences = json.loads((tmp_path / "m.plan").read_text())["geoFence"]["polygons"]
    shapes = [shapely.Polygon([TO_METRES(*p[::-1]) for p in each["polygon"]]) for each in fences]
    assert not any(each["inclusion"] for each in fences)
    fenced, line = shapely.union_all(shapes), shapely.LineString(flight.trajectory)
    zones = [zone for zone in scenario.zones if zone.polygon]
    near = shapely.union_all([zone.outline for zone in zones]) & line.buffer(60)
    assert fenced.buffer(1e-3).covers(near)
    assert shapely.union_all([z.outline.buffer((z.margin_m or 0) + 1e-3) for z in zones]).covers(
        fenced
    )


@pytest.mark.parametrize(
    "name", ["beside-a-large-circle", "beside-a-large-rectangle", "in-a-circle", "dense"]
)
def test_px4_accepts_the_plan(tmp_path, name):
    turns = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    zone = {
        "in-a-circle": {"center": (-8000, 0), "radius_m": 8000, "keep_in": True},
        "dense": {"polygon": np.column_stack([150 + 200 * np.cos(turns), 200 * np.sin(turns)])},
    }.get(name)
    scenario = uav_env.load_scenario(MISSIONS / f"{'beside-a-large-circle' if zone else name}.toml")
    scenario = scenario.replace(zones=[zone]) if zone else scenario
    uav_env.export_flight(planners.plan(scenario, "global").flight, tmp_path / "m.plan")
    plan = json.loads((tmp_path / "m.plan").read_text())
    places = [item["params"][4:6] for item in plan["mission"]["items"] if item["frame"] == 3]
    circles, polygons = plan["geoFence"]["circles"], plan["geoFence"]["polygons"]
    assert 1 <= len(circles) + sum(len(each["polygon"]) for each in polygons) <= 63
    for each in circles:
        circle = each["circle"]
        room = np.array([px4_distance_m(circle["center"], p) for p in places]) - circle["radius"]
        assert 7 < (room * (-1 if each["inclusion"] else 1)).min() < 20
    for each in polygons:
        assert not shapely.Polygon(each["polygon"]).intersects(shapely.LineString(places))
    bare = scenario.replace(
        site=None, zones=[z.model_copy(update={"margin_m": 15}) for z in scenario.zones]
    )
    assert deepest_cut_m(bare, np.array([TO_METRES(*place[::-1]) for place in places])) <= 2e-3


def test_each_limit_that_is_passed_is_named(tmp_path, caplog):
    uav_env.export_flight(northwards((50, 1000), max_speed_mps=20), tmp_path / "m.plan")
    for words in ("can't keep time", "MPC_XY_VEL_MAX", "ATC_ANGLE_MAX"):
        assert words in caplog.text
    assert "WPNAV_SPEED" not in caplog.text  # DO_CHANGE_SPEED overrides it.
    assert json.loads((tmp_path / "m.plan").read_text())["mission"]["firmwareType"] == 3
    uav_env.export_flight(
        northwards(*[(2, 60 * (n % 2)) for n in range(600)], (25, 1000)), tmp_path / "m.plan"
    )
    assert "mission items" in caplog.text and "goes above 20" in caplog.text


def test_a_run_reads_its_site_once(evaluate, caplog):
    evaluate("--planner", "straight", "--scenario", HARBOUR)
    assert caplog.text.count("fence.plan: 1 zone read") == 1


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
