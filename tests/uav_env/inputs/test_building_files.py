"""Buildings from files, and the fences that are exported for them."""

import json
import math
from collections import defaultdict

import numpy as np
import pytest
import shapely

import planners
import uav_env
from uav_env import InputError
from uav_env.inputs.buildings import candidate_of
from uav_env.inputs.formats.content import Layer
from uav_env.inputs.maps import Feature, flattened
from uav_env.problem import buildings
from uav_env.problem.site import LatLon, Projection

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
        ({"height": "unknown", "levels": 2}, 6),
        ({"height": "tall", "levels": 2}, math.nan),
        ({"building:levels": 3, "roof:levels": 2}, 15),
        ({"building:levels": 3, "roof:height": "4.5 m", "roof:levels": 2}, 13.5),
        ({"building:levels": 3, "building:min_level": 5}, 24),
        ({"height": 0, "building_l": "3"}, 9),
        ({"other_tags": '"roof:shape"=>"flat","height"=>"21"'}, 21),
        ({"tags": {"building:levels": "5"}}, 15),
        ({"height": "1,250 ft"}, 381),
        ({"height": "1 046'"}, 318.8208),
        ({"height_ft": "1,250.5"}, 381.1524),
        ({"height": "12,130"}, 12.13),
        ({"height": 80, "units": 120}, 80),
        ({"height": 80, "unit": "flat B"}, 80),
        ({"height": 100, "UOM": "x", "units": "ft"}, 30.48),
        ({"height": 80, "height_unit": "cubits"}, math.nan),
        ({"height": "-9999"}, math.nan),
        ({"height": "3 storeys"}, math.nan),
        ({"min_height": 4, "roof:height": 3}, math.nan),
    ],
)
def test_heights_read_as_people_write_them(tags, metres):
    feature = Feature("", Layer([]), flattened({k.lower(): v for k, v in tags.items()}), [], ())
    height_m = candidate_of(feature, defaultdict(tuple), "").metres
    assert height_m == pytest.approx(metres, nan_ok=True)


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
        block(300, 100, name="Mill"),
        block(290, 490),
        block(9000, 0),
        {"geometry": {"type": "Point", "coordinates": [8.001, 50]}, "properties": {"height": 60}},
    ]
    scenario = uav_env.load_scenario(site(tmp_path, features, "building_height_m = 11"))
    assert [each.height_m for each in scenario.buildings] == [30, 6, 11, 11, 60]
    assert shapely.Polygon(scenario.buildings[0].polygon).bounds == pytest.approx(
        (100, 100, 120, 120)
    )
    for words in (
        "6 buildings read, 5 kept, 1 left out (1 out of reach)",
        "2 given, 2 guessed as 11 m, 1 estimated at 3 m a level",
        "always blocked: 1.",
    ):
        assert words in caplog.text
    assert len(scenario.replace(duration_s=1000).buildings) == 6
    assert len(scenario.replace(users=[{"position": (9500, 0)}]).buildings) == 6
    assert scenario.replace(building_height_m=5).buildings[2].height_m == 5
    (tmp_path / "b.geojson").unlink()
    assert uav_env.Scenario.parse(json.loads(scenario.model_dump_json()), "stored") == scenario
    with pytest.raises(InputError, match=r"'Mill' has no height.*\n.*building_height_m"):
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
    assert sorted(np.round(lefts)) == [60] * 5 + [150] * 5 + [240] * 5
    assert "the fences leave out the 5 shapes farthest from its route" in caplog.text
