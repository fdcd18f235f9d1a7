"""Each kind of fault in `test_real_files`, in other spellings, units and containers."""

import json
import sqlite3
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import uav_env
from tests.support.map_files import LAT, LON, POLYGON, RING, at, geojson, zipped
from uav_env import InputError

POINT = {"type": "Point", "coordinates": at(1500, 0)}
SQUARE = shapely.box(300, 300, 500, 600)


def with_data(shape, **data):
    notes = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in data.items())
    return f"<kml><Placemark><ExtendedData>{notes}</ExtendedData>{shape}</Placemark></kml>"


@pytest.mark.parametrize(
    "content",
    [
        geojson(POINT, radius_km=0.926),
        geojson(POINT, **{"Radius (NM)": 0.5}),
        geojson(POINT, radiusInMeters="926"),
        geojson(POINT, radius="0,926 km"),
        geojson(POINT, radius=0.5, radius_uom="NM"),
        geojson(POINT, radius=0.926, units="kilometers"),
        geojson(POINT, radius={"value": 0.5, "unit": "nm"}),
        geojson(POINT, diameter_m=1852),
        geojson(POINT, buffer=f"{926 / 0.3048} ft"),
        geojson(POINT | {"radius": 926}, UPPER_VAL=900, UPPER_UOM="FT", UPPER_CODE="SFC"),
        with_data(
            "<Point><coordinates>{},{}</coordinates></Point>".format(*at(1500, 0)), Radius="0.5 NM"
        ),
        "name;lon;lat;radius_km\nA;{};{};0.926".format(*at(1500, 0)).replace(".", ","),
    ],
    ids=range(12),
)
def test_a_radius_counts_its_unit_wherever_that_stands(load, content):
    (zone,) = load(content).zones
    assert (*zone.center, zone.radius_m) == pytest.approx((1500, 0, 926), abs=1e-3)


@pytest.mark.parametrize(
    "facts",
    [
        {"radius": "see NOTAM"},
        {"radius": 5, "radius_unit": "furlongs"},
        {"radius_km": 5, "radius_units": "m"},
        {"radius": "1,500"},
        {"inner_radius": 100},
        {"range_km": 2},
        {"subType": "Circle"},
    ],
    ids=range(7),
)
def test_a_size_that_cant_be_read_stops_the_run_only_if_it_is_near(load, caplog, facts):
    with pytest.raises(InputError, match=r"(?s)zone 'Depot': .*(radius|range_km).*waive"):
        load(geojson(POINT, **facts))
    assert not load(geojson(POINT, **facts), "waive = 'Depot'").zones
    assert not load(geojson({"type": "Point", "coordinates": at(2e5, 0)}, **facts)).zones
    assert "left out as far away" in caplog.text


def test_a_buffer_widens_lines_and_polygons(load):
    line = {"type": "LineString", "coordinates": [at(300, 300), at(500, 300)]}
    for shape, plan in ((line, shapely.LineString([(300, 300), (500, 300)])), (POLYGON, SQUARE)):
        (zone,) = load(geojson(shape, buffer_m=50)).zones
        assert plan.buffer(50.3).covers(zone.outline) and zone.outline.covers(plan.buffer(49.99))


FIELD = {
    "type": "Polygon",
    "coordinates": [[at(x, y) for x, y in shapely.box(-99, -99, 99, 1099).exterior.coords]],
}


@pytest.mark.parametrize(
    "facts",
    [
        {"keepIn": 1},
        {"KEEP-IN": "Yes"},
        {"inclusion": True},
        {"fence_type": "inclusion"},
        {"kind": "Keep in"},
    ],
    ids=range(5),
)
def test_a_fence_is_known_by_any_usual_flag(load, facts):
    assert load(geojson(FIELD, **facts)).zones[0].keep_in


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"max_elevation": 50, "unit": "ft"}, "(max_elevation, unit)"),
        ({"enable": False}, "switched off"),
        ({"expires": "2020-01-01"}, "dates"),
    ],
    ids=range(3),
)
def test_a_doubtful_key_is_named(load, caplog, facts, words):
    assert not load(geojson(**facts)).zones[0].keep_in
    assert words in caplog.text


def test_an_unclear_flag_and_an_unclear_way_round_are_refused(load):
    with pytest.raises(InputError, match="'keep_in' must be true or false"):
        load(geojson(keep_in="maybe"))
    world = [[-179, -80], [179, -80], [179, 80], [-179, 80], [-179, -80]]
    with pytest.raises(InputError, match="antimeridian"):
        load({"type": "Polygon", "coordinates": [world]})


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035", "EPSG:3857", "EPSG:31467"])
@pytest.mark.parametrize("name", ["z.gpkg", "z.shp", "z.zip"])
def test_containers_are_read_in_their_own_coordinate_system(tmp_path, name, crs):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shape = shapely.Polygon([project(*corner) for corner in RING])
    names = [np.array(["Åsa's yard"], object)]
    path = tmp_path / name.replace("zip", "shp")
    pyogrio.raw.write(
        path, np.array([shape.wkb], object), names, ["NAME"], geometry_type="Polygon", crs=crs
    )
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"folder/{part.name.upper()}")
    site = {"origin": {"lat": LAT, "lon": LON}, "zones": [str(tmp_path / name)]}
    (zone,) = uav_env.load_scenario("paper-single").replace(zones=[], site=site).zones
    assert (zone.name, zone.outline.hausdorff_distance(SQUARE) < 0.05) == ("Åsa's yard", True)


def view_package(tmp_path):
    with sqlite3.connect(tmp_path / "v") as database:
        database.execute(
            "CREATE VIEW v AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT "
            "i FROM n"
        )
    return (tmp_path / "v").read_bytes()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<OGRVRTDataSource><OGRVRTLayer name="a"/></OGRVRTDataSource>', "never followed"),
        (geojson() | {"crs": {"type": "link", "properties": {"href": "a.prj"}}}, "isn't known"),
        (b"SQLite format 3\0" + bytes(999), "damaged"),
        (view_package, "a query"),
        (b"\0\0\x27\x0a" + bytes(99), r"needs its \.shx and \.dbf"),
        (b"%PDF-1.7", "PDF"),
        ('{"type": "Topology"}', "TopoJSON.*ogr2ogr"),
        ("$GPGGA,1,2", "NMEA.*GPSBabel"),
        ("<gpx>" + "<trk>" * 99, "nested"),
        ('{"geometry": null, "properties": ' + '{"a": ' * 99 + "1" + "}" * 100, "nested"),
        ("QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t50\t10\t0\t1\n", "no fence"),
    ],
    ids=range(11),
)
def test_what_isnt_read_is_named(load, tmp_path, content, words):
    with pytest.raises(InputError, match=rf"map\.dat.*{words}"):
        load(content(tmp_path) if callable(content) else content)


@pytest.mark.parametrize(
    "content",
    [
        "x (km),y (km)\n0.1205,-0.04",
        "x,y\nkm,ft\n0.1205,-131.2336",
        "x,y,unit\n0.1205,-0.04,km",
        "x,y\n0.1205 km,-40 m",
        "lat,lon\nN 49° 59.97842',E 10° 0.10084'",
        "lat,lon\n49 59 58.7053,10:00:06.0506",
        'coordinates\n"{}, {}"'.format(*at(120.5, -40)),
        'location\n"({1}, {0})"'.format(*at(120.5, -40)),
        '<gpx><wpt lon="{}" lat="{}"/></gpx>'.format(*at(120.5, -40)),
        "# x y\n  120.5\t  -40",
    ],
    ids=range(10),
)
def test_a_position_in_any_form(load, content):
    assert load(content, key="users").users[0].position == pytest.approx((120.5, -40), abs=0.01)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (geojson(POINT, radius_km=None), "'radius_km' is empty"),
        (geojson(POINT, Radius=""), "'radius' is empty"),
        ("// Zones\n" + json.dumps(geojson(POLYGON)), "JSON after a comment"),
    ],
)
def test_a_blank_size_and_a_comment_are_named(load, content, words):
    with pytest.raises(InputError, match=words):
        load(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_workbook_with_entities_is_refused_in_any_encoding(load, encoding):
    sheet = '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'.encode(encoding)
    with pytest.raises(InputError, match="declares XML entities"):
        load(zipped("content.xml", sheet), key="users")
