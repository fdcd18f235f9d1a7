import json

import numpy as np
import pytest
import shapely

import uav_env
from tests.support.map_files import CORNERS, HOLE, POLYGON, RING, at, ed269, geojson, kml, zipped
from uav_env import InputError


@pytest.mark.parametrize(
    "content",
    [
        ed269(),
        {"UASZoneList": ed269(lowerLimit="0", upperLimit=None)["features"]},
        ed269()["features"],
        json.dumps(ed269()).upper().encode("utf-16"),
        zipped("inner/a.json", json.dumps(ed269())),
        geojson(
            POLYGON | {"layer": {"upper": 150, "upperReference": "AGL"}}, name=[{"text": "Depot"}]
        ),
        geojson({"type": "MultiPolygon", "coordinates": [[[[*p, 0] for p in RING[:-1]]]]}),
        geojson({"type": "GeometryCollection", "geometries": [POLYGON]}),
        geojson({"type": "LineString", "coordinates": RING}),
        POLYGON,
        kml(RING),
        ('<?xml version="1.0" encoding="UTF-16"?>' + kml(RING)).encode("utf-16"),
        zipped("doc.kml", kml(RING)),
        {"geoFence": {"polygons": [{"inclusion": False, "polygon": [p[::-1] for p in RING[:-1]]}]}},
    ],
    ids=range(14),
)
def test_every_format_gives_the_same_zone(load, content):
    scenario = load(content)
    (zone,) = scenario.zones
    assert zone.outline.hausdorff_distance(shapely.Polygon(CORNERS)) < 1e-3
    assert scenario.site.reading.report == ("map.dat: 1 zone read, 1 kept, 0 left out.",)
    assert uav_env.score(scenario, np.linspace([0, 0], [0, 1000], 51)).clearance_m == pytest.approx(
        285, abs=1e-3
    )
    assert uav_env.Scenario(**json.loads(scenario.model_dump_json())) == scenario


def test_holes_and_circles(load):
    for content in (kml(RING, HOLE), geojson({"type": "Polygon", "coordinates": [RING, HOLE]})):
        assert load(content).zones[0].outline.area == pytest.approx(55_000)
    point = {"type": "Point", "coordinates": at(400, 0)}
    for content in (
        ed269({"type": "Circle", "center": at(400, 0), "radius": 90}),
        geojson(point | {"extent": {"subType": "Circle", "radius": 90}}),
        geojson(point, radius=90),
    ):
        assert load(content).obstacles()[0] == pytest.approx([400, 0, 400, 0, 105], abs=1e-3)


@pytest.mark.parametrize(
    ("content", "site", "kept", "words"),
    [
        (ed269(upperLimit=100), "", 1, "1 kept"),
        (ed269(upperLimit=99), "", 0, "1 above or below"),
        (ed269(upperLimit=320, uomDimensions="FT"), "", 0, "above or below"),
        (ed269(lowerLimit=320, upperLimit=400, uomDimensions="ft"), "", 1, "1 kept"),
        (ed269(lowerLimit=101), "", 0, "above or below"),
        (ed269(lowerLimit=160), "", 1, "floor is above its ceiling"),
        (ed269(upperLimit=50, upperVerticalReference="AMSL"), "", 1, "no ground_amsl_m"),
        (ed269(upperVerticalReference="AMSL"), "ground_amsl_m = 60", 0, "above or below"),
        (ed269(upperVerticalReference="AMSL"), "ground_amsl_m = 40", 1, "1 kept"),
        (ed269(upperVerticalReference="WGS84"), "ground_amsl_m = 60", 1, "ellipsoid"),
        (ed269(upperLimit="ask the tower"), "", 1, "free text"),
        (ed269(upperLimit=50, uomDimensions=None), "", 1, "lack a unit"),
        (geojson(ceiling="100 ft"), "", 1, "free text"),
        (geojson(UPPER_VAL="300", UPPER_UOM="FT", UPPER_CODE="SFC"), "", 0, "above or below"),
        (ed269(zone={"restriction": "NO_RESTRICTION"}), "", 0, "1 marked NO_RESTRICTION"),
        (ed269(zone={"applicability": [{"permanent": "NO"}]}), "", 1, "schedule"),
        (ed269(), "waive = ['depot']", 0, "'Depot': left out, waived"),
        (ed269(), "waive = 'Z1'", 0, "1 waived"),
        (ed269({"type": "Circle", "center": at(9e3, 0), "radius": 90}), "", 0, "1 out of reach"),
        (
            ed269({"type": "Circle", "center": at(0, 0), "radius": 90}, upperLimit=9),
            "",
            0,
            "take-off",
        ),
        (ed269(uomDimensions="cubits", upperLimit=9), "", 1, "lack a unit"),
        (geojson(lower="1500 ft AGL", upper="FL 95"), "", 0, "above or below"),
        (geojson(floor_m_agl=0, ceiling_m_agl=90), "", 0, "above or below"),
        (geojson(ceiling_m_agl=90), "", 1, "free text"),
        (geojson(upper="90 m AGL by day"), "", 1, "free text"),
        (geojson(upper="1.500 ft AGL"), "", 1, "free text"),
        (
            geojson({"type": "Polygon", "coordinates": [[RING[i] for i in (0, 2, 1, 3)]]}),
            "",
            2,
            "crosses itself",
        ),
    ],
    ids=range(27),
)
def test_what_applies_and_what_the_run_says(load, caplog, content, site, kept, words):
    assert len(load(content, site).zones) == kept
    assert words in caplog.text


def test_a_changed_flight_meets_the_zones_that_now_apply(load):
    assert len(load(ed269(upperLimit=80)).replace(altitude_m=70).zones) == 1
    far = load(ed269({"type": "Circle", "center": at(9e3, 0), "radius": 90}))
    assert [len(far.replace(duration_s=s).replace(power_dbm=9).zones) for s in (60, 500)] == [0, 1]


def test_a_zone_across_the_date_line(tmp_path):
    ring = [[179.99, 0.002], [-179.99, 0.002], [-179.99, 0.004], [179.99, 0.004]]
    (tmp_path / "z.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    site = (
        "[site]\norigin = {lat = 0, lon = -180}\nzones = ['z.json']\n[[users]]\nposition = [1, 1]"
    )
    (tmp_path / "a.toml").write_text(site)
    (zone,) = uav_env.load_scenario(tmp_path / "a.toml").zones
    assert zone.outline.bounds == pytest.approx((-1113.2, 221.1, 1113.2, 442.3), abs=0.1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (geojson(None), "'Depot': it has no shape"),
        (kml(RING, extra="<NetworkLink><href>more.kml</href></NetworkLink>"), "never opened"),
        ({"type": "FeatureCollection", "features": []}, "it has no zone"),
        (
            geojson({"type": "Polygon", "coordinates": [[[5e5, 5e6]] * 4]}),
            "not on Earth.\n.*projected",
        ),
        (geojson() | {"crs": {"properties": {"name": "EPSG:99999"}}}, "isn't known"),
        (geojson({"type": "Polygon", "coordinates": [[p[::-1] for p in RING]]}), "swapped"),
        (geojson({"type": "Polygon", "coordinates": RING}), "not a list of positions"),
        (geojson({"type": "Blob"}), "it is a Blob"),
        (ed269({"type": "Circle", "center": at(0, 0), "radius": -1}), "radius"),
        (
            ed269({"type": "Circle", "center": at(0, 20), "radius": 9}),
            "start is 4 m inside zone 'Depot'",
        ),
        ({"features": [7]}, "'zone 1': it is malformed"),
        ({"weather": "fine"}, "not ED-269"),
        ("", "it is empty"),
        ("[" * 100_000, "nested"),
        ("<kml>" * 100, "nested"),
        ("<html></html>", "not KML"),
        ('<!DOCTYPE kml [<!ENTITY e SYSTEM "a.toml">]><kml>&e;</kml>', "entities"),
        (zipped("doc.kml", kml(RING))[:-9], "can't be unpacked"),
        (zipped("doc.kml", " " * 2**21), "limit of 1 MB, unpacked"),
    ],
    ids=range(19),
)
def test_bad_zone_files_are_named(load, monkeypatch, content, words):
    monkeypatch.setattr("uav_env.inputs.formats.opening.MAX_FILE_MB", 1)
    with pytest.raises(InputError, match=words) as error:
        load(content)
    assert "map.dat" in str(error.value)


def test_a_waiver_must_name_a_zone(load):
    with pytest.raises(InputError, match=r"no zone is named 'Depo'.*depot"):
        load(ed269(), "waive = ['Depo']")


def test_zones_of_any_iterable_keep_those_of_the_files_beside_them(load):
    own = iter([{"center": (-500, 0), "radius_m": 9, "name": "Pond"}])
    changed = load(ed269()).replace(zones=own, altitude_m=70)
    assert [zone.name for zone in changed.zones] == ["Pond", "Depot"]
