"""Buildings and gain maps from files, and what is drawn and exported of a city."""

import json
import math
import zipfile

import numpy as np
import pytest
import shapely

import planners
import uav_env
from tests.support.cases import ROOT
from uav_env import InputError
from uav_env.inputs.building_heights import height_of, tags_of
from uav_env.inputs.loading import load
from uav_env.inputs.projection import Projection
from uav_env.problem import buildings
from uav_env.problem.site import LatLon
from uav_env.render import style
from uav_env.render.pen import pygame
from uav_env.render.scene import SIZE, Scene, pixels
from uav_env.render.track import Track

TOWN = ROOT / "examples/town/town.toml"
PROJECTION = Projection(LatLon(lat=50, lon=8))


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"height": 12}, 12),
        ({"height": "\uff11\uff12 \uff4d"}, 12),
        ({"height": "12.13 m", "building:levels": "9"}, 12.13),
        ({"height": "12,5"}, 12.5),
        ({"height": "100 ft"}, 30.48),
        ({"height": "10'6\""}, 3.2004),
        ({"height_ft": 100}, 30.48),
        ({"height": 100, "height_unit": "Feet"}, 30.48),
        ({"height": "10;15"}, 15),
        ({"height": "50-100 ft"}, 30.48),
        ({"building:levels": "2.5"}, 7.5),
        ({"num_floors": 4, "height": None}, 12),
        ({"height": "tall", "levels": 2}, 6),
        ({"height": 0, "building_l": "3"}, 9),
        ({"other_tags": '"roof:shape"=>"flat","height"=>"21"'}, 21),
        ({"tags": {"building:levels": "5"}}, 15),
        ({"height": "-9999"}, math.nan),
        ({"height": "3 storeys"}, math.nan),
        ({"min_height": 4, "roof:height": 3}, math.nan),
    ],
)
def test_heights_read_as_people_write_them(tags, metres):
    assert height_of(tags_of({"properties": tags})).metres == pytest.approx(metres, nan_ok=True)


def block(x, y, side=20, **tags):
    ring = PROJECTION.to_degrees(shapely.get_coordinates(shapely.box(x, y, x + side, y + side)))
    return {"geometry": {"type": "Polygon", "coordinates": [ring.tolist()]}, "properties": tags}


def site(folder, features, extra="", file="b.geojson"):
    (folder / "b.geojson").write_text(json.dumps({"features": features}))
    (folder / "s.toml").write_text(
        f'[site]\norigin = {{lat = 50, lon = 8}}\nbuildings = "{file}"\n{extra}\n'
        "[flight]\nmax_speed_mps = 10\nduration_s = 150\nslot_s = 5\n"
        '[channel]\nmodel = "buildings"\n'
        "[[users]]\nposition = [300, 500]\nmin_rate = 0\n"
    )
    return folder / "s.toml"


def test_the_run_says_how_each_height_was_found(tmp_path, caplog):
    features = [
        block(100, 100, height="30"),
        block(200, 100, num_floors=2),
        block(300, 100, name="Mill", hoehe="17"),
        block(290, 490),
        block(9000, 0),
        {"geometry": {"type": "Point", "coordinates": [8, 50]}},
    ]
    scenario = uav_env.load_scenario(site(tmp_path, features, "building_height_m = 11"))
    assert [each.height_m for each in scenario.buildings] == [30, 6, 11, 11]
    assert shapely.Polygon(scenario.buildings[0].polygon).bounds == pytest.approx(
        (100, 100, 120, 120)
    )
    for words in (
        "6 buildings read, 4 kept, 2 left out (1 with no area, 1 out of reach)",
        "2 guessed as 11 m, 1 given, 1 estimated at 3 m a level",
        "not read as a height: hoehe = 17 of 'Mill'",
        "always blocked: 1.",
    ):
        assert words in caplog.text
    assert len(scenario.replace(duration_s=1000).buildings) == 5
    assert len(scenario.replace(users=[{"position": (9500, 0)}]).buildings) == 5
    assert scenario.replace(building_height_m=5).buildings[2].height_m == 5
    (tmp_path / "b.geojson").unlink()
    assert uav_env.Scenario.parse(json.loads(scenario.model_dump_json()), "stored") == scenario
    with pytest.raises(InputError, match=r"'Mill' has no height.*hoehe = 17.*building_height_m"):
        uav_env.load_scenario(site(tmp_path, features))


def test_buildings_read_from_a_table_and_are_refused_past_the_limit(tmp_path, monkeypatch):
    outline = shapely.geometry.shape(block(100, 100)["geometry"]).wkt
    (tmp_path / "b.csv").write_text(f"WKT;Height (ft)\r\n{outline};100\r\n", encoding="utf-16")
    scenario = uav_env.load_scenario(site(tmp_path, [], file="b.csv"))
    assert [each.height_m for each in scenario.buildings] == [pytest.approx(30.48)]
    monkeypatch.setattr(buildings, "MAX_BUILDINGS", 2)
    with pytest.raises(InputError, match="3 buildings, over the limit of 2"):
        uav_env.load_scenario(site(tmp_path, [block(50 * n, 50, height=9) for n in range(3)]))


def test_the_nearest_tall_buildings_become_fences(tmp_path, caplog):
    towers = [block(60 + 90 * (n // 5), 100 + 150 * (n % 5), height=150) for n in range(20)]
    scenario = uav_env.load_scenario(site(tmp_path, [*towers, block(-10, 500, height=20)]))
    uav_env.export_flight(planners.plan(scenario, "straight").flight, tmp_path / "m.plan")
    fences = json.loads((tmp_path / "m.plan").read_text())["geoFence"]["polygons"]
    lefts = [PROJECTION.to_metres(np.flip(each["polygon"], 1))[:, 0].min() for each in fences]
    assert sorted(np.round(lefts)) == [60] * 5 + [150] * 5 + [240] * 5 + [330]
    assert "the fences leave out 4 tall ones" in caplog.text


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"gain_db": np.full((2, 14, 12), -90)}, "maps for 2 users, and the scenario has 3"),
        ({"altitude_m": 80}, "altitude of 80 m"),
        ({"x_m": np.arange(12) ** 2}, "x_m is not evenly spaced"),
        ({"gain_db": np.full((3, 14, 12), 1e-9)}, "looks linear"),
        ({"gain_db": np.full((3, 14, 12), 90)}, "like a path loss"),
        ({"gain_db": np.full((3, 14, 12), np.nan)}, "no signal in any cell"),
        ({"gain_db": np.full((3, 12, 14), -90)}, "must have the shape"),
        ({"notes": np.array([{}])}, "notes holds pickled objects"),
    ],
)
def test_a_wrong_gain_map_is_refused_with_the_cause(gain_map, arrays, words):
    with pytest.raises(ValueError, match=words):
        gain_map(0, **arrays)


def test_a_huge_gain_map_is_refused_from_its_header(gain_map, tmp_path):
    scenario, arrays = gain_map(0)
    np.savez(huge := tmp_path / "huge.npz", **{k: v for k, v in arrays.items() if k != "gain_db"})
    with pytest.raises(InputError, match="it lacks gain_db"):
        scenario.replace(**{"channel.file": str(huge)})
    with zipfile.ZipFile(huge, "a") as archive, archive.open("gain_db.npy", "w") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (3, 10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="over the limit of 64,000,000"):
        scenario.replace(**{"channel.file": str(huge)})


def test_what_a_city_does_not_support_is_refused_by_name(gain_map):
    scenario = gain_map(0)[0]
    with pytest.raises(InputError, match="together with users who move"):
        scenario.replace(mobility={"model": "gauss-markov"})
    with pytest.raises(InputError, match="together with a family"):
        load("random").replace(channel=scenario.channel)
    with pytest.raises(InputError, match="unknown city 'rural'"):
        load("random-city").replace(city="rural")


def test_a_stored_run_replays_or_names_its_gain_map(gain_map, evaluate, tmp_path):
    gain_map(3)
    users = "[[users]]\nposition = [0, 0]\nmin_rate = 0\n" * 3
    (tmp_path / "m.toml").write_text(
        f'[flight]\nend = [0, 40]\n[channel]\nfile = "gains-3.npz"\n{users}'
    )
    assert evaluate("--scenario", "m.toml", "--planner", "straight", "--out", "run")[0] == 0
    assert evaluate("--replay", "run", "--plot", "again.png")[0] == 0
    gain_map(3, gain_db=np.full((3, 14, 12), -90))
    code, _, error = evaluate("--replay", "run", "--plot", "again.png")
    assert (
        code == 2 and "gains-3.npz: this gain map has changed" in error and "damaged" not in error
    )
    (tmp_path / "gains-3.npz").unlink()
    assert "gains-3.npz: no such file" in evaluate("--replay", "run", "--plot", "again.png")[2]


def test_the_viewer_shades_buildings_and_dashes_blocked_links():
    scenario = uav_env.load_scenario(TOWN).replace(
        users=[{"position": (-100, -230), "min_rate": 0}], end=(-290, -230), site=None, buildings=[]
    )
    wall = {"polygon": [(-110, -260), (-105, -260), (-105, -200), (-110, -200)], "height_m": 30}
    low = {"polygon": [(-200, -300), (-170, -300), (-170, -270), (-200, -270)], "height_m": 1e-3}
    inked = []
    for city in (scenario, scenario.replace(buildings=[wall, low])):
        scene, surface = Scene(city), pygame.Surface(SIZE)
        scene.draw(surface, [Track.of_flight("a", planners.plan(city, "straight").flight)], 1)
        image = pixels(surface)

        def colours(points, image=image, scene=scene):
            x, y = scene.map.to_pixels(np.array(points, float)).round().astype(int).T
            return image[y, x]

        link = colours(np.linspace((-270, -230), (-120, -230), 200))
        inked.append((link == pygame.Color(style.user_colour(0))[:3]).all(axis=1).mean())
    assert inked[0] == 1 and 0.4 < inked[1] < 0.8
    assert tuple(colours([(-107, -250)])[0]) == style.HIGH_ROOF
    assert np.abs(colours([(-185, -285)])[0] - np.array(style.LOW_ROOF)).max() <= 1
