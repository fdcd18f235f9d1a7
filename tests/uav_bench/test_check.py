"""`--check` shows how each file was understood, and plans nothing."""

import json
import shutil

import openpyxl
import pytest

import planners
import uav_env
from tests.support.cases import ROOT
from tests.support.map_files import pasted

INPUTS = ROOT / "tests" / "inputs"


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        (
            "shapefile-in-feet",
            [
                "format       Shapefile",
                "Long Island (ftUS), whose unit is the US survey foot",
                'building_height_unit = "ft"',
            ],
        ),
        ("geopackage-other-layers", ["layers       'buildings', 'parcels'"]),
        ("height-beside-dwelling-units", ["1 from 'height', in no unit", "heights are 80 m"]),
        ("users-xlsx", ["a workbook", "lat is 'lat', in degrees", "x is -300 to 100 m"]),
        ("tracks-epoch-ms", ["a count of ms", "8 rows read, 8 kept. It has 2 tracks"]),
        ("zones-dipul", ["the floor is 'lower_limit_altitude'", "kept         'ground'"]),
        ("gain-one-user-2d", ["(40, 40), taken as y, x", "free space straight over a user is -90"]),
    ],
)
def test_it_says_what_was_taken_for_what(evaluate, monkeypatch, name, lines):
    monkeypatch.delattr(planners, "plan")
    code, out, _ = evaluate(
        "--check", "--planner", "dc", "--scenario", INPUTS / name / "scenario.toml"
    )
    assert code == (2 if "error: " in out else 0)
    assert [line for line in lines if line not in out] == []


def test_an_error_comes_after_what_was_read(evaluate):
    path = INPUTS / "height-key-no-way-to-choose" / "scenario.toml"
    code, out, _ = evaluate("--check", "--json", "--scenario", path)
    (found,) = json.loads(out)["checks"]
    assert code == 2 and "hauteur" in found["errors"][0]
    assert found["files"][0]["facts"]["format"] == ["GeoJSON"]
    assert "can't be used with --out" in evaluate("--check", "--out", "run")[2]


def test_the_plot_has_the_names_as_text(evaluate, tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "harbour", tmp_path / "site")
    text = (folder / "harbour.toml").read_text()
    (folder / "harbour.toml").write_text(text + "[[users]]\nposition = [0, 0]\nname = '$a_{ <b>'")
    assert evaluate("--check", "--scenario", folder / "harbour.toml", "--plot", "a.svg")[0] == 0
    scenario, drawn = (
        uav_env.load_scenario(folder / "harbour.toml"),
        (tmp_path / "a.svg").read_text(),
    )
    names = [each.name for each in (*scenario.users[1:], scenario.zones[0])]
    assert all(name in drawn for name in names) and "$a_{" in drawn


def test_a_sheet_is_chosen_by_the_line_that_is_offered(tmp_path):
    book = openpyxl.Workbook()
    for title, x in (("Monday", 400), ("Tuesday", 500)):
        sheet = book.create_sheet(title)
        for row in (["Users"], ["name", "x", "y"], ['a, "b"', x, 1.234, None, "a remark"]):
            sheet.append(row)
    book.save(tmp_path / "u.xlsx")
    (path := tmp_path / "a.toml").write_text(
        "[site]\norigin = {lat = 0, lon = 0}\nusers = 'u.xlsx'"
    )
    (error,) = uav_env.check(path).errors
    (user,) = uav_env.load_scenario(pasted(path, error.replace('"Monday"', '"tuesday"'))).users
    assert (user.name, user.position) == ('a, "b"', (500, 1.234))


def test_a_site_run_replays_without_its_files(evaluate, tmp_path):
    shutil.copytree(INPUTS / "json-records-the-geom", tmp_path / "site")
    flags = "--planner", "straight", "--no-reference", "--json"
    _, before, _ = evaluate("--scenario", "site/scenario.toml", *flags)
    (tmp_path / "run.json").write_text(before)
    shutil.rmtree(tmp_path / "site")
    code, after, _ = evaluate("--replay", "run.json", "--json")
    assert code == 0 and json.loads(after) == json.loads(before)
