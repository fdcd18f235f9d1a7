"""Files that could be misread in silence. Each reads right, or stops with the line for it."""

import re
import shutil

import numpy as np
import openpyxl
import pytest
import shapely

import uav_env
from tests.support.accounted_files import CASES
from tests.support.cases import ROOT
from tests.support.map_files import offered, pasted


@pytest.fixture
def copy(tmp_path):
    def run(name):
        return shutil.copytree(ROOT / "tests/inputs" / name, tmp_path / name) / "scenario.toml"

    return run


def straight(scenario):
    flight = scenario.flight
    return uav_env.score(scenario, np.linspace(flight.start, flight.end, flight.slots + 1))


@pytest.mark.parametrize("name", CASES)
def test_each_folder_gives_its_right_result(copy, name):
    (score, stops, flight), path = CASES[name], copy(name)
    flights = [path.with_name(flight)] if flight else []
    report = uav_env.check(path, flights)
    for words in stops:
        (message,) = report.errors or report.warnings
        assert re.search(words, message, re.DOTALL)
        if score is None:
            assert report.errors
            return
        report = uav_env.check(pasted(path, message), flights)
    assert not report.errors
    flown = report.flights[str(flights[0])] if flights else straight(report.scenario)
    assert flown.score == pytest.approx(score, abs=0.02)


@pytest.mark.parametrize("name", ["fen-with-its-header", "fence-as-txt"])
def test_a_fence_in_text(copy, name):
    (fence,) = uav_env.load_scenario(copy(name)).zones
    assert fence.keep_in and fence.outline.bounds == pytest.approx((-200, -100, 200, 400), abs=0.1)


def test_what_is_read_from_the_others(copy):
    def load(name):
        return uav_env.load_scenario(copy(name))

    assert [each.height_m for each in load("point-obstacle").buildings] == [120, 12]
    assert [each.height_m for each in load("roof-not-added").buildings] == [70]
    assert [each.height_m for each in load("top-below-base").buildings] == [27, 51]
    assert load("take-off-local-time").users[0].position == (130, 0)
    assert load("xlsx-past-midnight").mobility.tracks[0].at(np.array([20.0]))[0, 0] == 120
    assert len(load("compound-crs").zones) == 1
    for name in ("floor-over-ceiling", "floor-unread-and-unsaid", "name-in-json-text"):
        assert not load(name).zones
    feet = load("unit-f")
    assert [len(feet.replace(altitude_m=m).zones) for m in (91.4, 91.5)] == [1, 0]


def test_a_file_that_is_named_as_a_fence_keeps_the_uav_in(copy):
    path = copy("fence-without-a-flag")
    scenario = uav_env.load_scenario(pasted(path, uav_env.check(path).errors[0]))
    assert [zone.keep_in for zone in scenario.zones] == [True]
    path.write_text(path.read_text().replace('zones = ["field.kml"]', ""))
    assert uav_env.load_scenario(path).replace(duration_s=80).zones == scenario.zones


def test_two_receivers_that_take_turns_are_not_two_users(copy):
    path = copy("sensor-id-as-user")
    path.write_text(path.read_text().replace("gps.csv", "two.csv"))
    (error,) = uav_env.check(path).errors
    assert straight(uav_env.load_scenario(pasted(path, error))).score == pytest.approx(
        3438.55, abs=0.02
    )
    assert len(uav_env.load_scenario(pasted(path, error, 1)).users) == 2


def test_a_flight_is_held_to_its_own_clock_once_its_height_is_settled(copy):
    flight = (path := copy("flight-time-column")).with_name("f.csv")
    (error,) = uav_env.check(path, flight).errors
    (error,) = uav_env.check(pasted(path, error, -1), flight).errors
    assert "'time' rises by 1 over 4 steps" in error and len(offered(error)) == 1


def test_a_merged_cell_has_its_ranges_value(copy):
    book = openpyxl.load_workbook(
        file := (path := copy("xlsx-formulas-and-merged")).with_name("u.xlsx")
    )
    book.active["D2"] = 8
    book.save(file)
    assert [user.min_rate for user in uav_env.load_scenario(path).users] == [8, 8, 8]


def test_the_advice_for_a_raster_works(copy):
    path = copy("height-raster")
    text = path.read_text()
    path.write_text(text.replace(".mat", ".csv"))
    assert "a grid of heights" in uav_env.check(path).errors[0]
    grid = np.loadtxt(path.with_name("heights.csv"), delimiter=",")
    cells = (
        (shapely.box(10 * x, 10 * y, 10 * x + 10, 10 * y + 10), grid[y, x])
        for y, x in np.argwhere(grid)
    )
    path.with_name("cells.csv").write_text("wkt;height\n" + "".join(f"{c};{h}\n" for c, h in cells))
    path.write_text(text.replace("heights.mat", "cells.csv") + '[files]\nbuildings.frame = "enu"')
    buildings = uav_env.load_scenario(path).buildings
    assert {each.height_m for each in buildings} == {32, 18}
    area_m2 = sum(shapely.Polygon(each.polygon).area for each in buildings)
    assert area_m2 == pytest.approx(100 * np.count_nonzero(grid))
