"""Each folder of `inputs` is a scenario with files in a form that people really have."""

import re
import shutil

import numpy as np
import pytest
import shapely

import planners
import uav_env
from tests.support.accounted_files import CASES as ACCOUNTED
from tests.support.cases import ROOT
from tests.support.map_files import pasted
from uav_env import InputError
from uav_env.problem.timeline import timeline

INPUTS = ROOT / "tests" / "inputs"
TRACKS = [
    "epoch-ms",
    "row-id",
    "repeated-row",
    "units-row",
    "day-first",
    "sumo-csv",
    "ais",
    "gpx",
    "sumo-xml",
]
ODD_TRACKS = ["staggered", "bonnmotion", "gpx-repeated-second"]
USERS = ["dms", "wkt", "one-cell", "kml", "geopackage", "xlsx", "projected-crs", "whitespace"]
USERS += ["xlsx-stray-last-row"]
# For each zone: whether it is a fence, then a circle's x, y and radius, or a square's half side.
ZONES = {
    "circle-radius-units-km": ([(False, 0, 200, 500)], ""),
    "point-buffer-km": ([(False, 0, 0, 500), (False, 0, 800, 0)], "it has no size"),
    "radius-zero": ([(False, 0, 0, 500), (False, 0, 800, 0)], "it has no size"),
    "ed269-in-properties": ([], "1 above or below"),
    "nested-ed318": ([], "1 above or below"),
    "openaip-geojson": ([], "1 above or below"),
    "openaip-api": ([], "1 above or below"),
    "faa-facility-name": ([], "'Alder Depot 1': left out, waived"),
    "faa-uasfm": ([], "UAS Facility Map"),
    "dji-keep-in-inside": ([(True, 1200), (False, 0, 0, 150)], ""),
    "esri-json": ([(False, 200)], ""),
    "zones-projected-crs": ([(False, 200)], ""),
    "kml-solid-walls": ([(False, 200)], "altitudemode"),
    "mp-fence-wpl": ([(True, 1200), (False, 0, 0, 150)], ""),
    "mp-fence-fen": ([(True, 1200)], ""),
}
ONE_ZONE = {
    "ed318-expired": "schedule or dates",
    "kml-folder-dates": "schedule or dates",
    "zones-dipul": "1 kept, 1 left out (1 above or below the flight)",
}
REFUSED = {
    "keep-in-as-text": "start is outside the keep-in fence",
    "dji-keep-in": "start is outside the keep-in fence",
    "zone-wider-than-2-degrees": "start is .* inside zone",
    "zone-round-the-world": "start is .* inside zone",
    "depth-in-big-zone": "start is 15[12] km inside zone 'Wide range'",
    "kml-ground-overlay": "it is a picture",
    "inav-inclusive": r"outside the heights of the fence.*maxalt",
    "kml-empty-coordinates": "'zone 2': it has no shape",
    "flight-other-altitude": "'z' is 100 to 300 m",
    "tracks-grid-xy-beside-degrees": r'need a \[site\].*tracks.frame = "enu"',
    "tracks-xy-degrees-no-site": "look like degrees",
    "users-xy-degrees-one-far": "look like degrees",
    "users-qgis-xy": r'look like degrees.*users.frame = "EPSG:4326"',
    "openair": "OpenAir.*Convert it",
    "tracks-ns2": "ns-2.*as CSV",
    "tracks-no-header": r"Its header is '1,2031.*tracks.columns.user = ",
    "users-blank-position": "row 4 has no position.*delete the row",
    "users-arcgis": 'look like degrees.*users.frame = "EPSG:4326"',
    "cityjson": "CityJSON.*as GeoJSON",
    "overpass-json": "Overpass JSON.*osmtogeojson",
}
# Each building's height, and the words of the only warning.
BUILDINGS = {
    "height-beside-dwelling-units": ([80], ""),
    "height-thousands": ([381, 318.82, 12.5], ""),
    "json-records-the-geom": ([12], ""),
    "kml-extruded": ([80], ""),
    "osm-areas-not-buildings": ([9], "no building tag and no height: 'park', 'parish'"),
}
# What the first message must name, and the heights once the lines that are offered are pasted.
DOUBTS = {
    "height-key-no-way-to-choose": (["'hauteur' (9 to 80)"], [80, 9]),
    "geopackage-other-layers": (["'buildings', 'parcels' hold different things"], [9]),
    "height-key-unnoticed": (
        ["roof_height", "relhmax", "b3_h_dak_max", "hoogte"],
        [80, 80, 82, 80],
    ),
    "shapefile-in-feet": (["unit of its heights is in doubt"], [30.48]),
}
# Whether the flight is legal, and what is said of it.
FLIGHTS = {
    "fleet-file-over-20001-rows": (True, "2 UAVs × 10002 positions"),
    "fleet-mat-2-n-u": (True, "2 coordinates × 11 positions × 2 UAVs"),
    "fleet-npy-time-first": (True, "11 positions × 2 UAVs × 2 coordinates"),
    "flight-mat-cell": (True, "the flight is Q"),
    "flight-xyz-no-header": (True, "which are x, y, altitude"),
    "flight-lat-lon": (False, "the end is missed by 3.9 mm, which looks like rounding"),
    "flight-rounded": (False, "leg 2 is 0.93 mm too long, and the worst is 6.6 mm, which looks"),
}
GAINS = {
    "gain-one-user-2d": "",
    "gain-outlier": "-15.0 dB at x = 145, y = 505 m",
    "gain-transposed": "peaks 849 m from that user, and 7 m from it if the axes are swapped",
}


def load(name):
    return uav_env.load_scenario(INPUTS / name / "scenario.toml")


def check_tracks(scenario):
    ends = timeline(scenario)[[0, -1], :, :2]
    assert ends == pytest.approx(
        np.array([[[0, 100], [-200, 0]], [[180, 100], [-200, 180]]]), abs=0.1
    )


def check_users(scenario):
    assert scenario.user_table()[:, :2] == pytest.approx(
        np.array([[100, 200], [-300, 50]]), abs=0.1
    )


def test_every_folder_is_tested():
    named = [f"tracks-{n}" for n in (*TRACKS, *ODD_TRACKS)]
    named += [*BUILDINGS, *DOUBTS, *FLIGHTS, *GAINS]
    named += [f"users-{n}" for n in USERS]
    named += [*ZONES, *ONE_ZONE, *REFUSED, *ACCOUNTED]
    assert set(named) == {folder.name for folder in INPUTS.iterdir()}


@pytest.mark.parametrize("name", TRACKS)
def test_tracks(name):
    check_tracks(scenario := load(f"tracks-{name}"))
    assert name == "ais" or [user.name for user in scenario.users] == ["a", "b"]


def test_staggered_tracks_take_off_when_all_have_begun():
    places = load("tracks-staggered").user_table()[:, :2]
    assert places == pytest.approx(np.array([[2, 100], [-200, 0]]), abs=0.1)


@pytest.mark.parametrize("name", USERS)
def test_users(name):
    check_users(scenario := load(f"users-{name}"))
    names = ["", ""] if name == "whitespace" else ["north gate", "pump"]
    assert [user.name for user in scenario.users] == names


@pytest.mark.parametrize("name", ZONES)
def test_zones(name, caplog):
    (expected, words), zones = ZONES[name], load(name).zones
    assert words in caplog.text
    for zone, (keep_in, *size) in zip(zones, expected, strict=True):
        assert zone.keep_in == keep_in
        if zone.center:
            assert (*zone.center, zone.radius_m) == pytest.approx(size, abs=0.1)
        else:
            square = shapely.box(-size[0], -size[0], size[0], size[0])
            assert zone.outline.hausdorff_distance(square) < 0.3


@pytest.mark.parametrize("name", ["ed269-in-properties", "nested-ed318", "openaip-geojson"])
def test_floors_are_read_under_the_zones_own_names(name):
    floor = {"ed269-in-properties": 121, "nested-ed318": 300, "openaip-geojson": 762}[name]
    assert not load(name).replace(altitude_m=floor - 1).zones
    with pytest.raises(InputError, match=r"(?i)inside zone '(above open category|alder tma)'"):
        load(name).replace(altitude_m=floor + 1)


@pytest.mark.parametrize("name", ONE_ZONE)
def test_what_the_run_says(name, caplog):
    assert len(load(name).zones) == 1
    assert ONE_ZONE[name] in caplog.text


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause(name):
    (error,) = uav_env.check(INPUTS / name / "scenario.toml", (INPUTS / name).glob("path.*")).errors
    assert re.search(REFUSED[name], error, re.DOTALL)


@pytest.mark.parametrize(
    ("name", "table", "line", "check"),
    [
        ("users-arcgis", "[site]", 'columns = { lon = "POINT_X", lat = "POINT_Y" }', check_users),
        ("users-qgis-xy", "[site]", 'columns = { lon = "X", lat = "Y" }', check_users),
        (
            "tracks-no-header",
            "[mobility]",
            "columns = { user = 1, time = 2, lon = 3, lat = 4 }",
            check_tracks,
        ),
    ],
)
def test_the_columns_that_a_message_asks_for_work(tmp_path, name, table, line, check):
    path = shutil.copytree(INPUTS / name, tmp_path / "copy") / "scenario.toml"
    path.write_text(path.read_text().replace(table, f"{table}\n{line}"))
    check(scenario := uav_env.load_scenario(path))
    assert scenario.replace(power_dbm=20).users == scenario.users


def test_bonnmotions_waypoints_and_a_second_with_two_fixes(caplog):
    scenario = load("tracks-bonnmotion").replace(duration_s=180)
    check_tracks(scenario)
    (track,) = load("tracks-gpx-repeated-second").mobility.tracks
    assert track.at(np.array([0, 180])) == pytest.approx(np.array([[0, 100], [180, 100]]), abs=0.1)
    assert "1 left out (1 with the time and place of an earlier one)" in caplog.text


def heights(scenario):
    return pytest.approx([each.height_m for each in scenario.buildings], abs=0.01)


@pytest.mark.parametrize("name", BUILDINGS)
def test_buildings(name):
    (expected, words), report = BUILDINGS[name], uav_env.check(INPUTS / name / "scenario.toml")
    assert expected == heights(report.scenario)
    assert len(report.warnings) == bool(words) and words in str(report)
    assert planners.plan(report.scenario, "straight").flight.feasible == (max(expected) < 60)


@pytest.mark.parametrize("name", DOUBTS)
def test_the_lines_that_are_offered_settle_a_height(tmp_path, name):
    path = shutil.copytree(INPUTS / name, tmp_path / "copy") / "scenario.toml"
    (words, expected), report = DOUBTS[name], uav_env.check(path)
    assert all(each in str(report) for each in words)
    (message,) = *report.errors, *report.warnings
    # Where several properties went unused, the user lists those that are heights.
    report = uav_env.check(pasted(path, message.replace("[?]", str(words))))
    assert (expected, report.warnings) == (heights(report.scenario), [])


@pytest.mark.parametrize("name", FLIGHTS)
def test_flights(name):
    (file,), (is_legal, words) = (INPUTS / name).glob("path.*"), FLIGHTS[name]
    report = uav_env.check(INPUTS / name / "scenario.toml", file)
    straight = planners.plan(report.scenario, "straight").flight
    assert report.flights[str(file)].score == pytest.approx(straight.score * is_legal)
    assert words in str(report) and len(report.warnings) == ("missed" in words)


@pytest.mark.parametrize("name", GAINS)
def test_gain_maps(tmp_path, name):
    path = shutil.copytree(INPUTS / name, tmp_path / "copy") / "scenario.toml"
    if GAINS[name]:
        (error,) = uav_env.check(path).errors
        assert GAINS[name] in error
        pasted(path, error)
    report = uav_env.check(path)
    assert planners.plan(report.scenario, "straight").flight.score == pytest.approx(
        927.03, abs=0.01
    )
    assert not report.warnings
