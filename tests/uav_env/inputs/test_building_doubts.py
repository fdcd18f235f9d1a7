"""Buildings in each format, the doubts that they raise, and the keys that settle those."""

import json
import re
import tomllib
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import uav_env
from tests.support.cases import ROOT
from tests.support.map_files import LAT, LON, at, kml, pasted
from uav_env.inputs.formats import reach
from uav_env.problem import buildings

SCENARIO = f"""
users = [{{ position = [-50, 500], min_rate = 0 }}]
channel = {{ model = "buildings" }}
[site]
origin = {{ lat = {LAT}, lon = {LON} }}
"""


def square(x, y=100, side=20):
    corners = shapely.box(x, y, x + side, y + side).exterior.coords
    return shapely.Polygon([at(*corner) for corner in corners])


def features(*tags):
    return [
        {"type": "Feature", "properties": each, "geometry": square(100 * n).__geo_interface__}
        for n, each in enumerate(tags, 1)
    ]


@pytest.fixture
def site(tmp_path):
    def write(content, *lines, name="b.dat"):
        if content is not None:
            text = content if isinstance(content, str) else json.dumps({"features": content})
            (tmp_path / name).write_text(text)
        (tmp_path / "a.toml").write_text("\n".join([SCENARIO, f"buildings = '{name}'", *lines]))
        return tmp_path / "a.toml"

    return write


def heights(report):
    assert not report.errors
    return [round(each.height_m, 2) for each in report.scenario.buildings]


def write_layer(path, shapes, crs="EPSG:4326", layer=None, **columns):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    wkb = shapely.to_wkb(shapely.transform(shapes, project, interleaved=False))
    values = [np.array(each) for each in columns.values()]
    pyogrio.raw.write(
        path, wkb, values, list(columns), geometry_type="Polygon", crs=crs, layer=layer
    )


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25832"])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "gml", "geojson", "geojsonl"])
def test_far_buildings_are_skipped_and_counted_and_near_ones_limited(
    site, tmp_path, monkeypatch, suffix, crs
):
    shapes = [square(30_000 + 30 * n) for n in range(150)] + [square(100), square(2700)]
    write_layer(tmp_path / f"b.{suffix}", shapes, crs, height=[5.0] * 150 + [12.0, 30.0])
    report = uav_env.check(path := site(None, name=f"b.{suffix}"))
    assert (sorted(heights(report)), report.warnings) == ([12, 30], [])
    assert "152 buildings read, 2 kept, 150 left out (150 out of reach)" in str(report)
    outlines = [shapely.Polygon(each.polygon) for each in report.scenario.buildings]
    assert shapely.total_bounds(outlines) == pytest.approx((100, 100, 2720, 120), abs=0.02)
    assert len(report.scenario.replace(duration_s=1000).buildings) == 152
    monkeypatch.setattr(buildings, "MAX_BUILDINGS", 1)
    monkeypatch.setattr(reach, "MAX_BUILDINGS", 1)
    assert "at least 2 buildings, over the limit of 1" in uav_env.check(path).errors[0]


def test_the_spatial_filter_hides_no_swapped_or_projected_file(site, tmp_path):
    swapped = shapely.transform([square(100)], lambda points: points[:, ::-1])
    write_layer(tmp_path / "b.fgb", swapped, height=[9.0])
    assert "were swapped" in uav_env.check(site(None, name="b.fgb")).errors[0]
    write_layer(tmp_path / "b.shp", [square(100)], "EPSG:25832", height=[9.0])
    (tmp_path / "b.prj").unlink()
    (error,) = uav_env.check(path := site(None, name="b.shp")).errors
    assert "states no coordinate system" in error
    (error,) = uav_env.check(pasted(path, error)).errors
    assert heights(uav_env.check(pasted(path, error))) == [9] and "EPSG:32632" in error


def osm(*ways, nodes_first=True):
    nodes, lines = [], []
    for n, tags in enumerate(ways, 1):
        for k, (lon, lat) in enumerate(square(100 * n).exterior.coords[:4]):
            nodes.append(f'<node id="{-10 * n - k}" lat="{lat:.7f}" lon="{lon:.7f}"/>')
        members = "".join(f'<nd ref="{-10 * n - k % 4}"/>' for k in range(5))
        members += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        lines.append(f'<way id="{n}">{members}</way>')
    body = nodes + lines if nodes_first else lines + nodes
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">' + "\n".join(body) + "</osm>"
    )


def test_openstreetmaps_own_file_keeps_parts_and_towers_but_no_parks(site):
    ways = (
        {"building": "yes", "building:levels": "4"},
        {"building:part": "yes", "height": "150"},
        {"man_made": "tower", "height": "300 ft"},
        {"leisure": "park", "name": "Green"},
    )
    report = uav_env.check(site(osm(*ways)))
    assert heights(report) == [12, 150, 91.44] and "'Green'" in report.warnings[0]
    assert "osmium sort" in uav_env.check(site(osm(*ways, nodes_first=False))).errors[0]


def test_topojson_and_sequences_with_record_separators(site):
    shape = {"type": "Polygon", "arcs": [[0]], "properties": {"height": 7}}
    objects = {"town": {"type": "GeometryCollection", "geometries": [shape]}}
    topology = {"type": "Topology", "objects": objects, "arcs": [list(square(9).exterior.coords)]}
    assert heights(uav_env.check(site(json.dumps(topology)))) == [7]
    lines = "".join(f"\x1e{json.dumps(each)}\n" for each in features({"height": 4}, {"height": 5}))
    assert heights(uav_env.check(site(lines))) == [4, 5]


def test_layers_that_dont_say_what_they_hold_need_a_choice(site, tmp_path):
    write_layer(tmp_path / "b.gpkg", [square(100)], layer="Gebäude", height=[9.0])
    write_layer(tmp_path / "b.gpkg", [square(200)], layer="Flurstücke", owner=[4])
    (error,) = uav_env.check(path := site(None, name="b.gpkg")).errors
    assert "'Gebäude', 'Flurstücke'" in error
    report = uav_env.check(pasted(path, error))
    assert (heights(report), report.warnings) == ([9], [])
    wrong = site(None, "building_layer = 'gebaeude'", name="b.gpkg")
    assert "Did you mean 'Gebäude'" in uav_env.check(wrong).errors[0]


def test_a_member_of_an_archive_is_a_layer(site, tmp_path):
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for name, height in (("data/north.geojson", 4), ("data/south.geojson", 5)):
            archive.writestr(name, json.dumps({"features": features({"height": height})}))
    assert heights(uav_env.check(site(None, name="b.zip"))) == [4, 5]
    assert heights(uav_env.check(site(None, "building_layer = 'South'", name="b.zip"))) == [5]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["building_height_property = 'TOP'"], [82, 50, 7]),
        (["building_height_property = 'top'", "building_ground_property = 'base'"], [80, 53, 10]),
        (["building_height_property = 'top'", "building_height_unit = 'Feet'"], [24.99, 15.24, 7]),
        (["building_filter = { Use = ['FLATS', 'shop'] }"], [10, 10]),
        (["building_filter = { base = -3 }"], [10]),
        (["building_filter = { height = '*' }"], [7]),
    ],
)
def test_each_key_changes_what_is_read(site, lines, expected):
    tags = (
        {"top": 82, "base": 2.0, "use": "flats"},
        {"top": "50", "base": -3.0, "use": "Shop"},
        {"height": "7 m", "base": "-3 m", "use": "shed"},
    )
    accepted = "[files]\nbuildings.accept.unused_numbers = true"
    before = uav_env.load_scenario(site(features(*tags), "building_height_m = 10", accepted))
    report = uav_env.check(site(features(*tags), "building_height_m = 10", *lines, accepted))
    assert heights(report) == expected
    changed = before.replace(**tomllib.loads("\n".join(lines)))
    assert changed.buildings == report.scenario.buildings
    assert uav_env.Scenario.parse(json.loads(changed.model_dump_json()), "stored") == changed


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ([{"height": 0.4}], "too low for a building.*'building 1' is 0.4 m"),
        ([{"height": "1,776"}, {"height": 9}], "'building 1' is 1.78 m"),
        ([{"height": 3, "levels": 30}], "its levels.*is 3 m"),
        ([{"height": 9, "min_height": 30}], "its base.*is 9 m"),
        ([{"min_height": 30}], "its base.*is 10 m"),
        ([{"height": 100, "levels": 9}], "most levels are over 8 m high"),
        ([{"height": 420}] * 10, "building_ground_property"),
        ([{"height": 1250}], "can't be read as a height of up to 1,000 m"),
        ([{"levels": "many"}], "'levels' = 'many'"),
        ([{"max_height": 9, "avg_height": 8, "area": 70}], r"building_height_property = \[\?\]"),
        ([{"height": 20, "antenna_height": 90}], r"'antenna_height' \(90\)"),
        ([{"levels": 2, "wysokosc": "64 m"}], r"go unused: 'wysokosc' \(64\)"),
        ([{"zz": "80,5", "year": 1931}], r"go unused: 'zz' \(80.5\)\."),
        ([{"building": "yes"}, {"man_made": "chimney"}], "'building 2' may be a mast"),
    ],
)
def test_a_doubtful_height_stops_the_run(site, tags, words):
    (error,) = uav_env.check(site(features(*tags), "building_height_m = 10")).errors
    assert re.search(words, error)


@pytest.mark.parametrize(
    "tags",
    [
        {"stories": 0, "height": "-9999"},
        {"building": "yes", "capacity": "40", "addr:housenumber": "12", "height": "unknown"},
        {"area_m2": 400, "osm_id": 77, "year": 1931},
    ],
)
def test_an_ordinary_building_with_no_height_gets_the_guess(site, tags):
    assert heights(uav_env.check(site(features(tags), "building_height_m = 10"))) == [10]


def test_a_parish_and_unused_corner_heights_stop_the_run(site):
    parish, solid = features({"name": "parish"}, {})
    parish["geometry"] = square(200, side=2000).__geo_interface__
    solid["geometry"] = shapely.force_3d(square(100), 45).__geo_interface__
    (corners,) = uav_env.check(path := site([parish, solid], "building_height_m = 10")).errors
    (large,) = uav_env.check(pasted(path, corners)).errors
    assert "'parish' covers over 1 km²" in large
    assert heights(uav_env.check(pasted(path, large))) == [45]


def test_a_property_that_nothing_has_is_an_error(site):
    path = site(
        features({"hoehe": 9}), "building_height_m = 10", "building_height_property = 'hohe'"
    )
    assert "Did you mean 'hoehe'" in uav_env.check(path).errors[0]


def test_a_wall_a_lost_node_and_a_site_in_the_united_states(site):
    tower, wall = features({"height": 150}, {"height": 150})
    wall["geometry"] = {"type": "Polygon", "coordinates": [[at(99, 9), at(120, 9), at(99, 9)]]}
    solid, thin = uav_env.load_scenario(site([tower, wall])).buildings
    assert (solid.blocks_links, thin.blocks_links, thin.height_m) == (True, False, 150)
    clipped = re.sub('<node id="-10".*?>', "", osm({"building": "yes", "height": "9"}))
    assert "1 node that it lacks" in uav_env.check(site(clipped)).errors[0]
    outline = shapely.box(-100.001, 40.001, -100.0009, 40.0011).wkt
    path = site(f"wkt;height\n{outline};98")
    path.write_text(path.read_text().replace(f"{LAT}, lon = {LON}", "40, lon = -100"))
    (error,) = uav_env.check(path).errors
    assert heights(uav_env.check(pasted(path, error))) == [29.87]


def test_an_outline_beside_a_point_and_heights_in_a_description(site):
    outline = json.dumps(square(100).__geo_interface__)
    table = f"Geo Point;Geo Shape;height\n50, 10;{outline};9\n50, 10;;4\n"
    (error,) = uav_env.check(path := site(table)).errors
    assert heights(uav_env.check(pasted(path, error))) == [9] and "has no shape" in error
    cells = "<![CDATA[<table><tr><td>Height</td>\n<td>75</td></tr></table>]]>"
    text = kml(square(100).exterior.coords).replace(
        "</name>", f"</name><description>{cells}</description>"
    )
    assert heights(uav_env.check(site(text))) == [75]


def test_openstreetmaps_binary_file(site):
    """It was written with osmium from invented ways, one of which is no building."""
    path = site(None, name=ROOT / "tests/cases/city/invented.osm.pbf")
    path.write_text(path.read_text().replace(f"{LAT}, lon = {LON}", "47, lon = 9"))
    assert sorted(heights(uav_env.check(path))) == [12, 30, 44, 75, 90]
