"""Flown logs, measured against closed forms and against flights on ArduCopter's simulator."""

import re

import numpy as np
import pytest
import shapely

import uav_env
from tests.oracles.energy import power_w
from tests.support.cases import ROOT
from tests.support.missions import MISSIONS, SITE
from uav_env.inputs.tables.fixes import Log

SCENARIO = uav_env.Scenario(
    flight={"end": (0, 600), "altitude_m": 60, "max_speed_mps": 12, "duration_s": 100, "slot_s": 2},
    users=[{"position": (40, 300), "min_rate": 0}, {"position": (-200, 0), "min_rate": 0}],
)
# Times, x, y and heights: a climb, 30 s at 10 m/s, a hover of 40 s, 30 s more, and a landing.
MISSION = np.array(
    [
        (-30, 0, 0, 0),
        (0, 0, 0, 60),
        (30, 0, 300, 60),
        (70, 0, 300, 60),
        (100, 0, 600, 60),
        (104, 0, 600, 60),
        (150, 0, 600, 0),
    ],
    dtype=float,
)
MISSION_J = 60 * power_w(10.0, SCENARIO.vehicle) + 40 * power_w(0.0, SCENARIO.vehicle)
FLEET = {"separation_m": 20, "uavs": [{"start": (x, 0), "end": (x, 600)} for x in (0, 100)]}


def sampled(corners, times):
    return np.column_stack([np.interp(times, corners[:, 0], each) for each in corners.T[1:]])


def log_of(corners=MISSION, step_s=1.0, clock_s=0.0, jitter_m=0.0, **fields):
    times = np.arange(corners[0, 0], corners[-1, 0] + step_s / 2, step_s)
    points = sampled(corners, times)
    points += np.random.default_rng(0).normal(0, jitter_m, points.shape)
    return Log(times + clock_s, points[:, :2], points[:, 2], "", None)._replace(**fields)


def exact(scenario=SCENARIO):
    return uav_env.score(scenario, sampled(MISSION, np.arange(0, 101, 2))[:, :2])


def free_space_throughput(path, altitude_m):
    """With no minimum rates, the nearest user gets all 16 subcarriers."""
    squares = ((path[1:, None] - SCENARIO.user_table()[:, :2]) ** 2).sum(axis=2).min(axis=1)
    return 16 * np.log2(1 + 1e6 / (squares + altitude_m**2)).sum()


@pytest.fixture
def measure(monkeypatch):
    def run(*logs, scenario=SCENARIO):
        monkeypatch.setattr("uav_env.missions.measuring.read_logs", lambda *_: list(logs))
        return uav_env.measure_log(scenario, "log.csv")

    return run


def says(measured, words):
    return any(words in note for note in measured.notes)


def offered_s(error):
    return float(re.search(r"under \[files\]: log.take_off = (\S+)$", str(error.value))[1])


def test_the_harbours_flight_entered_only_a_margin():
    measured = uav_env.measure_log(
        ROOT / "examples/harbour/harbour.toml", MISSIONS / "harbour-flown.csv"
    )
    depot, *others = measured.clearances
    # The simulator's curve kept 14.2 m, and the chords between its rows cut the corner a little.
    assert (depot.name, depot.to_zone_m) == ("Fuel depot", pytest.approx(14.1, abs=0.1))
    assert depot.to_margin_m == pytest.approx(depot.to_zone_m - 15)
    assert all(each.to_margin_m > 0 for each in others)
    assert measured.objective == pytest.approx(0.984 * 12641.1, rel=5e-4)
    assert measured.arrivals_s[0] == pytest.approx(419.5, abs=1)
    assert len(measured.notes) == 1


def test_the_flight_on_a_battery_took_its_known_energy():
    measured = uav_env.measure_log(
        MISSIONS / "battery-sum.toml", MISSIONS / "battery-sum-flown.csv"
    )
    assert measured.energy_j / 3600 == pytest.approx(21.5, abs=0.1)
    assert measured.objective == pytest.approx(0.997 * 15428.3, rel=5e-4)
    assert measured.arrivals_s[0] == pytest.approx(479.5, abs=1)


@pytest.mark.parametrize("clock_s", [0, 1.8e9])
@pytest.mark.parametrize(
    ("step_s", "jitter_m"), [(10, 0), (1, 0), (1, 1), (0.1, 0), (0.1, 1.5), (0.02, 0.1), (0.02, 2)]
)
def test_neither_the_rate_nor_the_jitter_changes_the_figures(measure, step_s, jitter_m, clock_s):
    measured = measure(log_of(step_s=step_s, jitter_m=jitter_m, clock_s=clock_s))
    assert measured.start_s == pytest.approx(clock_s, abs=1)
    assert measured.energy_j == pytest.approx(MISSION_J, rel=0.01)
    assert measured.objective == pytest.approx(free_space_throughput(exact().trajectory, 60), 0.005)
    assert measured.start_s + measured.arrivals_s[0] == pytest.approx(clock_s + 100, abs=1.5)
    assert len(measured.flight.rates) == 50


def test_a_fix_that_is_repeated_in_several_rows_adds_no_energy(measure):
    log = log_of(step_s=0.1)
    held = log._replace(places=log.places[np.arange(len(log.places)) // 10 * 10])
    assert measure(held).energy_j == pytest.approx(MISSION_J, rel=0.01)


@pytest.mark.parametrize("jitter_m", [0, 1])
def test_smoothing_keeps_an_orbits_speed(measure, jitter_m):
    times = np.arange(-1, 100.01, 0.1)
    orbit = np.column_stack(
        [times, 30 * np.sin(times / 4), 30 - 30 * np.cos(times / 4), 60 + 0 * times]
    )
    measured = measure(log_of(orbit, 0.1, jitter_m=jitter_m))
    assert measured.energy_j == pytest.approx(100 * power_w(7.5, SCENARIO.vehicle), rel=0.005)


def test_distances_and_depths_are_taken_between_the_rows(measure):
    wall = [(-50, 110), (50, 110), (50, 130), (-50, 130)]
    zones = [
        {"name": "wall", "polygon": wall},
        {"name": "disc", "center": (10, 450), "radius_m": 25},
        {"name": "beside", "polygon": [(4, 250), (40, 240), (40, 260)], "margin_m": 5},
        {"name": "field", "center": (0, 300), "radius_m": 400, "keep_in": True, "margin_m": 10},
        {
            "name": "notch",
            "polygon": [(-99, -99), (99, -99), (99, 700), (-99, 700)],
            "keep_in": True,
            "holes": [[(-3, 540), (20, 540), (20, 560), (-3, 560)]],
        },
    ]
    buildings = [
        {"polygon": np.add(wall, (57, 0)), "height_m": height_m, "name": name}
        for name, height_m in (("tower", 80), ("shed", 10))
    ]
    scenario = SCENARIO.replace(zones=zones, buildings=buildings)
    measured = measure(log_of(step_s=10), scenario=scenario)
    distances = {each.name: each.to_zone_m for each in measured.clearances}
    truth = {"disc": -15, "wall": -10, "notch": -3, "beside": 4, "tower": 7, "field": 100}
    assert distances == pytest.approx(truth, abs=0.002)
    assert list(distances) == list(truth)
    assert measured.clearances[3].to_margin_m == pytest.approx(-1)
    assert measured.objective > 0


@pytest.mark.parametrize("seed", range(4))
def test_depths_agree_with_dense_points(measure, seed):
    rng = np.random.default_rng(seed)
    corners = np.column_stack([np.arange(8) * 10, rng.uniform(-300, 300, (8, 2)), np.full(8, 60)])
    blob = shapely.MultiPoint(rng.uniform(30, 250, (6, 2))).buffer(25, quad_segs=2).convex_hull
    zones = [
        {"polygon": blob.exterior.coords[:]},
        {"center": (0, 300), "radius_m": 350, "keep_in": True},
    ]
    scenario = SCENARIO.replace(zones=zones)
    measured = measure(log_of(corners, 10, start_s=0.0), scenario=scenario)
    places = sampled(corners, np.linspace(0, 70, 14_001))[:, :2]
    points = shapely.points(places)
    signed = np.where(blob.contains(points), -1, 1) * blob.exterior.distance(points)
    fence_m = 350 - np.linalg.norm(places - (0, 300), axis=1).max()
    distances = [each.to_zone_m for each in sorted(measured.clearances)]
    assert distances == pytest.approx([signed.min(), fence_m], abs=0.2)


def test_a_log_that_never_moves_is_measured(measure):
    scenario = SCENARIO.replace(end=(0, 0), zones=[{"polygon": [(9, -5), (9, 5), (20, 0)]}])
    measured = measure(log_of(np.array([(0, 0, 0, 60), (100, 0, 0, 60)])), scenario=scenario)
    assert measured.clearances[0].to_zone_m == pytest.approx(9)
    assert measured.energy_j == pytest.approx(100 * power_w(0.0, SCENARIO.vehicle))


def test_a_wait_at_the_start_is_a_hover_after_a_climb_and_a_doubt_without_one(measure):
    waiting = np.vstack([MISSION[:2], np.add(MISSION[1:], (20, 0, 0, 0))])
    measured = measure(log_of(waiting, clock_s=500))
    assert measured.start_s == pytest.approx(500, abs=0.5)
    assert measured.arrivals_s[0] == pytest.approx(120, abs=0.5)
    with pytest.raises(uav_env.InputError, match="may be a hover") as error:
        measure(log_of(waiting, clock_s=500, heights_m=None))
    assert offered_s(error) == pytest.approx(520, abs=0.5)
    measured = measure(log_of(waiting, clock_s=500, heights_m=None, start_s=520.0))
    assert measured.objective == pytest.approx(exact().score)
    assert says(measured, "no heights")


def test_a_log_that_sets_out_at_once_begins_at_its_first_row(measure):
    assert measure(log_of(MISSION[1:], clock_s=77)).start_s == 77


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (log_of(np.add(MISSION, (0, 500, 0, 0))), "nearer to the start than 500 m"),
        (log_of(MISSION * (1, 1, 1, 0.5), clock_s=99), "at 30 m over the start"),
        (log_of(start_s=-99.0), "outside its times"),
        (log_of(start_s=999.0), "outside its times"),
    ],
)
def test_the_offered_line_settles_a_doubt_about_the_start(measure, log, words):
    with pytest.raises(uav_env.InputError, match=words) as error:
        measure(log)
    assert measure(log._replace(start_s=offered_s(error))).objective > 0


def test_a_log_that_ends_early_is_not_padded(measure):
    measured = measure(log_of(MISSION[:4]))
    assert measured.objective == pytest.approx(free_space_throughput(exact().trajectory[:36], 60))
    assert measured.arrivals_s == (None,)
    assert says(measured, "Only 35 of the 50 slots")
    assert says(measured, "never arrives, and stops 300 m from the end")


def test_hours_on_the_ground_after_an_early_landing_count_for_nothing(measure):
    landed = np.vstack([MISSION[:3], (70, 0, 300, 0), (3000, 0, 300, 0)])
    assert len(measure(log_of(landed)).flight.rates) == 16


def test_a_return_to_launch_is_named_and_takes_energy(measure):
    home = [(160, 0, 0, 60), (200, 0, 0, 0)]
    measured = measure(log_of(np.vstack([MISSION[:5], home])))
    assert measured.arrivals_s[0] == pytest.approx(100, abs=0.5)
    assert says(measured, "flies on after it arrives, returns to launch")
    assert measured.energy_j == pytest.approx(
        MISSION_J + 60 * power_w(10.0, SCENARIO.vehicle), 0.02
    )


def test_another_height_is_scored_as_flown(measure):
    measured = measure(log_of(MISSION * (1, 1, 1, 1.5)))
    assert measured.objective == pytest.approx(free_space_throughput(exact().trajectory, 90))
    assert says(measured, "It flew at 90 m")


def test_a_gain_map_holds_for_one_height_and_the_notes_say_so(measure, gain_map):
    scenario, _ = gain_map(0)
    log = log_of(np.array([(-1, -25, 3, 70), (0, -25, 3, 70), (2, 25, 3, 70)]), datum="agl")
    assert says(measure(log, scenario=scenario), "hold only for 100 m")


def test_a_stretch_at_another_height_is_named(measure):
    dipping = np.insert(MISSION, 3, (50, 0, 300, 40), axis=0)
    assert says(measure(log_of(dipping)), "up to 20 m off the 60 m")


@pytest.mark.parametrize("datum", ["amsl", ""])
def test_heights_above_the_sea_need_the_ground(measure, datum):
    raised = np.add(MISSION, (0, 0, 0, 400))
    measured = measure(log_of(raised, datum=datum))
    assert measured.objective == pytest.approx(exact().score)
    assert says(measured, "height of 400.0 m")
    level = log_of(raised[1:5], datum=datum)
    with pytest.raises(uav_env.InputError, match=r'log.columns.altitude = ""$'):
        measure(level)
    scenario = SCENARIO.replace(site=SITE | {"ground_amsl_m": 400})
    assert measure(level, scenario=scenario).objective == pytest.approx(exact().score)


@pytest.mark.parametrize(
    "changes",
    [
        {"kind": "max-min"},
        {"kind": "energy-efficiency", "battery_wh": 1},
        {"mobility": {"model": "gauss-markov"}, "shadowing_db": 4, "seed": 3},
        {
            "channel": {"model": "buildings"},
            "buildings": [{"polygon": [(10, 0), (30, 0), (30, 400), (10, 400)], "height_m": 50}],
        },
    ],
)
def test_a_log_of_a_path_earns_what_the_scorer_gives_that_path(measure, changes):
    flight = exact(scenario := SCENARIO.replace(**changes))
    measured = measure(log_of(step_s=0.1), scenario=scenario)
    assert measured.objective == pytest.approx(flight.objective_of(flight.rates), rel=0.003)
    cut = measure(log_of(MISSION[:4]), scenario=scenario).flight
    assert cut.user_positions == pytest.approx(flight.user_positions[:36])


def test_a_fleet_is_matched_by_its_starts_and_its_separation_is_in_space(measure):
    scenario = SCENARIO.replace(fleet=FLEET, altitude_step_m=12)
    swerving = np.insert(MISSION * (1, 1, 1, 1.2) + (0, 100, 0, 0), 3, (50.5, 5, 300, 72), axis=0)
    logs = log_of(swerving, 0.5, clock_s=900), log_of(clock_s=900)
    measured = measure(*logs, scenario=scenario)
    assert measured.flight.trajectories[:, 0, 0] == pytest.approx([0, 100])
    assert measured.separation_m == pytest.approx(13)
    assert says(measured, "UAV 2 in log.csv: in 50 slots it is up to 12 m off")
    with pytest.raises(uav_env.InputError, match="has 2 UAVs, and the logs hold 1"):
        measure(logs[0], scenario=scenario)
    with pytest.raises(uav_env.InputError, match="clocks differ"):
        measure(logs[0], log_of(clock_s=860), scenario=scenario)
