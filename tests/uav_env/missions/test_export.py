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
from tests.support.missions import MISSIONS, SITE, TO_METRES, check_mission, northwards, stops_in
from uav_env.missions.export import _items
from uav_env.missions.timing import Stop, Timing

HARBOUR = ROOT / "examples/harbour/harbour.toml"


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


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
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
    assert 1 <= len(circles) + sum(len(each["polygon"]) for each in polygons) <= 64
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


def test_each_limit_that_is_passed_is_named(tmp_path, caplog):
    posts = [{"center": (30, 10 * n + 100), "radius_m": 2} for n in range(65)]
    uav_env.export_flight(
        northwards((50, 1000), zones=posts, max_speed_mps=20), tmp_path / "m.plan"
    )
    for words in ("can't keep time", "MPC_XY_VEL_MAX", "65 points, and PX4 stores 64"):
        assert words in caplog.text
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
    items = list(_items(flight, flight.scenario.site, stops))
    assert [item.params[0] for item in items if item.command == 16] == [0, 65_535, 0]


def test_the_estimate_knows_that_a_short_leg_keeps_the_speed_before_it():
    """On ArduCopter's simulator, 40 m at 1.9 m/s after a fast leg took 8 s."""

    def slow_leg_s(hold_s):
        legs = (0, 8, 0), (400, 8, hold_s), (440, 1.9, hold_s), (840, 8, 0)
        timing = Timing([Stop(np.array([0.0, y]), *rest) for y, *rest in legs], 2.5)
        times = np.arange(0, timing.duration_s, 0.01)
        return 0.01 * np.sum(np.abs(timing.positions(times)[:, 1] - 420) < 19.99)

    assert slow_leg_s(0) < 9 and slow_leg_s(1) > 40 / 1.9
