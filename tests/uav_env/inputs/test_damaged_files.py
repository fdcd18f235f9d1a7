"""A damaged file stops the run or forbids all that the good one did. It never forbids less."""

import json
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import uav_env
from tests.support.cases import ROOT
from tests.support.map_files import GEOD, LAT, LON, at

HEIGHT_M = 150  # The flight is at 100 m, so each shape is an obstacle as a zone and as a building.


def in_degrees(shape):
    return shapely.transform(shape, lambda points: np.reshape([at(*p) for p in points], (-1, 2)))


def mapping(shape):
    return None if shape is None else json.loads(shapely.to_geojson(shape))


def features(things):
    return [{"type": "Feature", "geometry": mapping(s), "properties": own} for s, own in things]


def text(write):
    return lambda path, things: path.write_text(write(things))


def by_gdal(driver, **options):
    def write(path, things):
        keys = list(dict.fromkeys(key for _, own in things for key in own))
        columns = [np.array([own.get(key) for _, own in things], object) for key in keys]
        shapes = shapely.to_wkb(np.array([shape for shape, _ in things]))
        kind = things[0][0].geom_type if driver == "ESRI Shapefile" and things[0][0] else "Unknown"
        pyogrio.raw.write(
            path,
            shapes,
            columns,
            keys,
            driver=driver,
            geometry_type=kind,
            crs="EPSG:4326",
            **options,
        )

    return write


def kml_shape(shape):
    if shape is None or hasattr(shape, "geoms"):
        return (
            f"<MultiGeometry>{''.join(map(kml_shape, getattr(shape, 'geoms', ())))}</MultiGeometry>"
        )
    corners = " ".join(f"{x},{y}" for x, y in shapely.get_coordinates(shape).tolist())
    inner = f"<coordinates>{corners}</coordinates>"
    if shape.geom_type == "Polygon":
        inner = f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs>"
    return f"<{shape.geom_type}>{inner}</{shape.geom_type}>"


def kml(things):
    def data(own):
        return "".join(f'<Data name="{key}"><value>{own[key]}</value></Data>' for key in own)

    marks = (
        f"<Placemark><ExtendedData>{data(own)}</ExtendedData>{kml_shape(s)}</Placemark>"
        for s, own in things
    )
    return f"<kml><Document>{''.join(marks)}</Document></kml>"


def kmz(path, things):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("doc.kml", kml(things[:1]))
        archive.writestr("files/more.xml", kml(things[1:]))


def osm(things):
    nodes, ways = [], []
    for shape, own in things:
        tags = "".join(f'<tag k="{k}" v="{v}"/>' for k, v in (own | {"building": "yes"}).items())
        for part in shapely.get_parts(shapely.get_parts(shape)):
            corners, first = shapely.get_coordinates(part).tolist(), len(nodes) + 1
            on_node = tags if len(corners) == 1 else ""
            nodes += [
                f'<node id="{n}" lat="{y:.7f}" lon="{x:.7f}">{on_node}</node>'
                for n, (x, y) in enumerate(corners, first)
            ]
            members = "".join(f'<nd ref="{first + corners.index(each)}"/>' for each in corners)
            ways += [] if on_node else [f'<way id="{len(ways) + 1}">{members}{tags}</way>']
    return f'<osm version="0.6">{"".join(nodes + ways)}</osm>'


def esri(things):
    def shape(each):
        key = "rings" if each.area else "paths" if each.length else "points"
        parts = [shapely.get_coordinates(p).tolist() for p in shapely.get_parts(each.normalize())]
        return {key: [part[0] for part in parts] if key == "points" else parts}

    items = [{"attributes": own, "geometry": s and shape(s)} for s, own in things]
    head = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326}}
    fields = [
        {"name": key, "type": "esriFieldTypeString"}
        for key in {k for _, own in things for k in own}
    ]
    return json.dumps(head | {"fields": fields, "features": items})


def topojson(things):
    arcs = []

    def shape(each):
        if each is None or hasattr(each, "geoms"):
            return {
                "type": "GeometryCollection",
                "geometries": list(map(shape, getattr(each, "geoms", ()))),
            }
        if each.geom_type == "Point":
            return mapping(each)
        arcs.append(shapely.get_coordinates(each).tolist())
        return {"type": each.geom_type, "arcs": [[len(arcs) - 1]] if each.area else [len(arcs) - 1]}

    objects = {
        "type": "GeometryCollection",
        "geometries": [shape(s) | {"properties": own} for s, own in things],
    }
    return json.dumps({"type": "Topology", "objects": {"all": objects}, "arcs": arcs})


def ed269(things):
    def volumes(shape):
        return [{"horizontalProjection": mapping(each)} for each in shapely.get_parts(shape)]

    return json.dumps({"features": [own | {"geometry": volumes(s)} for s, own in things]})


def rows(things):
    keys = list(dict.fromkeys(key for _, own in things for key in own))
    return [
        [*keys, "wkt"],
        *([*(own.get(k, "") for k in keys), s.wkt if s else ""] for s, own in things),
    ]


def workbook(path, things):
    book = openpyxl.Workbook()
    for row in rows(things):
        book.active.append(row)
    book.save(path)


WRITERS = {
    "geojson": text(lambda things: json.dumps({"features": features(things)})),
    "geojsonl": text(lambda things: "\n".join(map(json.dumps, features(things)))),
    "ed269": text(ed269),
    "esri": text(esri),
    "topojson": text(topojson),
    "kml": text(kml),
    "kmz": kmz,
    "osm": text(osm),
    "csv": text(lambda things: "\n".join(";".join(row) for row in rows(things))),
    "xlsx": workbook,
    "gml": by_gdal("GML"),
    "gpkg": by_gdal("GPKG"),
    "shp": by_gdal("ESRI Shapefile"),
    "fgb": by_gdal("FlatGeobuf"),
    "plain.fgb": by_gdal("FlatGeobuf", layer_options={"SPATIAL_INDEX": "NO"}),
}
OTHER_TYPES = {
    "nothing": lambda area: None,
    "a closed line": lambda area: shapely.LineString(area.exterior.coords),
    "an open line": lambda area: shapely.LineString(area.exterior.coords[:-1]),
    "corners": lambda area: shapely.MultiPoint(area.exterior.coords[:-1]),
    "a collection": lambda area: shapely.GeometryCollection([area, area.centroid]),
}
UNREAD_HEIGHTS = [
    {"height": "ca. 150"},
    {"height": "150 m?"},
    {"height": "1500"},
    {"height": "", "max_height": "150"},
    {"height": "20", "top_height": "150"},
    {"height": "20", "building:levels": "50"},
    {"upper": "50"},
    {"upper": "50 m", "upper_ref": "QNH"},
    {"lower": "120 furlongs AGL"},
]
EXTRA_PARTS = [
    shapely.box(-600, 0, -550, 50),
    shapely.LineString([(-600, 0), (-500, 9)]),
    shapely.Point(-600, 0),
]


def forbidden(folder, name, kind):
    """The obstacles as one shape, or None if the run stops."""
    site = f"origin = {{ lat = {LAT}, lon = {LON} }}\n{kind} = '{name}'"
    guess = "building_height_m = 10" if kind == "buildings" else ""
    (folder / "a.toml").write_text(f"users = [{{ position = [5, 5] }}]\n[site]\n{site}\n{guess}")
    try:
        scenario = uav_env.load_scenario(folder / "a.toml")
    except uav_env.InputError:
        return None
    return shapely.union_all([zone.outline for zone in scenario.zones + scenario.town.towers])


def check_damage(folder, form, kind, damage, seed):
    rng, path = np.random.default_rng(seed), folder / f"map.{form}"
    areas = [shapely.box(x, 200, x + 90, 200 + rng.integers(40, 300)) for x in (100, 300, 500)]
    things = [[area, {"name": f"no {n}", "height": str(HEIGHT_M)}] for n, area in enumerate(areas)]
    thing, due = things[rng.integers(3)], shapely.union_all(areas)
    if damage == "type":
        thing[0] = list(OTHER_TYPES.values())[rng.integers(len(OTHER_TYPES))](thing[0])
    elif damage == "height":
        thing[1] |= UNREAD_HEIGHTS[rng.integers(len(UNREAD_HEIGHTS))]
    elif damage == "part":
        due |= (extra := EXTRA_PARTS[rng.integers(len(EXTRA_PARTS))])
        parts = shapely.MultiPolygon if extra.area else shapely.GeometryCollection
        thing[0] = parts([thing[0], extra])
    # Some formats can't hold some damage, and then the file is whole without it or isn't written.
    if (form in ("osm", "fgb") and thing[0] is None) or (
        form == "esri" and thing[0] and thing[0].geom_type.startswith("Geo")
    ):
        return
    try:
        WRITERS[form](path, [(shape and in_degrees(shape), own) for shape, own in things])
    except pyogrio.errors.DataLayerError:
        assert form == "shp"
        return
    if damage == "cut":
        cut = path.with_suffix(rng.choice([".shp", ".shx", ".dbf"])) if form == "shp" else path
        data = cut.read_bytes()[: rng.integers(cut.stat().st_size)]
        # Lines of text state no count, so a cut must fall within a line to be seen.
        is_lines = form in ("csv", "geojsonl")
        cut.write_bytes(re.sub(rb"(\}\}|\)\))\n?$", b"", data) if is_lines else data)
    found = forbidden(folder, path.name, kind)
    if damage == "none":
        assert found.symmetric_difference(due).area < 30
    assert found is None or found.buffer(0.05).covers(due)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["zones", "buildings"])
@pytest.mark.parametrize("form", WRITERS)
def test_each_damage_once(tmp_path_factory, form, kind):
    for seed, damage in enumerate(("none", "cut", "type", "height", "part")):
        check_damage(tmp_path_factory.mktemp("map"), form, kind, damage, seed)


@pytest.mark.filterwarnings("ignore")
def test_damage_that_a_format_hides_well(tmp_path_factory):
    """A spatial index skips lost features like far ones, and every OSM node has a number."""
    check_damage(tmp_path_factory.mktemp("map"), "fgb", "buildings", "cut", 41)
    check_damage(tmp_path_factory.mktemp("map"), "osm", "zones", "type", 16)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=200)
@given(
    kind=st.sampled_from(["zones", "buildings"]),
    damage=st.sampled_from(["cut", "type", "height", "part"]),
    seed=st.integers(0, 2**32),
)
def test_no_damage_makes_the_airspace_smaller(tmp_path_factory, form, kind, damage, seed):
    check_damage(tmp_path_factory.mktemp("map"), form, kind, damage, seed)


def fence_items(corners):
    return "QGC WPL 110\n" + "".join(
        f"{n}\t0\t0\t5002\t4\t0\t0\t0\t{y}\t{x}\t0\t1\n" for n, (x, y) in enumerate(corners)
    )


CORNERS = [at(300, 300), at(500, 300), at(500, 600), at(300, 600)]
FIELD = [at(0, 0), at(-99, -99), at(99, -99), at(99, 1099), at(-99, 1099), at(-99, -99)]


@pytest.mark.parametrize(
    "data",
    [
        json.dumps(
            {
                "geoFence": {
                    "polygons": [{"inclusion": False, "polygon": [c[::-1] for c in CORNERS]}]
                }
            }
        ),
        fence_items(CORNERS),
        "".join(f"{y:.6f} {x:.6f}\n" for x, y in FIELD),
    ],
    ids=["plan", "waypoints", "fence"],
)
def test_a_fence_file_that_is_cut_anywhere(tmp_path, data):
    (tmp_path / "f").write_text(data)
    whole = forbidden(tmp_path, "f", "zones")
    for end in range(0, len(data), 3):
        (tmp_path / "f").write_text(data[:end])
        assert forbidden(tmp_path, "f", "zones") in (None, whole)
    assert whole.area > 5e4


def test_openstreetmaps_binary_file_cut_within_a_block(tmp_path):
    data = (ROOT / "tests/cases/city/invented.osm.pbf").read_bytes()
    for end in range(20, len(data), 23):
        (tmp_path / "f").write_bytes(data[:end])
        assert forbidden(tmp_path, "f", "buildings") is None


def arc_gml(segment):
    inner = "patches PolygonPatch exterior Ring curveMember Curve segments"
    for tag in reversed(inner.split()):
        segment = f"<{tag}>{segment}</{tag}>"
    shape = f'<a:shape><Surface srsName="urn:ogc:def:crs:EPSG::4326">{segment}</Surface></a:shape>'
    member = f"<featureMember><a:zone><a:height>150</a:height>{shape}</a:zone></featureMember>"
    spaces = 'xmlns="http://www.opengis.net/gml/3.2" xmlns:a="urn:a"'
    return f"<FeatureCollection {spaces}>{member}</FeatureCollection>"


@pytest.mark.parametrize("lat", [0.0, 50.0, 75.0])
@pytest.mark.parametrize("kind", ["zones", "buildings"])
def test_a_circle_round_a_centre_does_not_shrink(tmp_path, kind, lat):
    lon, north, _ = GEOD.fwd(LON, lat, 0, 1500)
    size = f'<pos>{north} {lon}</pos><radius uom="m">500</radius>'
    circle = f"<CircleByCenterPoint>{size}</CircleByCenterPoint>"
    (tmp_path / "c.gml").write_text(arc_gml(circle))
    site = {"origin": {"lat": lat, "lon": LON}, kind: str(tmp_path / "c.gml")}
    scenario = uav_env.load_scenario("paper-single").replace(zones=[], end=(0, 0), site=site)
    (zone,) = scenario.zones + scenario.town.towers
    assert 500 <= zone.outline.exterior.distance(shapely.Point(0, 1500)) < 508


@pytest.mark.parametrize("suffix", ["gpkg", "fgb"])
def test_a_curved_polygon_does_not_shrink(tmp_path, suffix):
    ring = [[x, 3100 + y] for x, y in ((2000, 0), (0, 2000), (-2000, 0), (0, -2000), (2000, 0))]
    wkb = struct.pack("<BIIBII10d", 1, 10, 1, 1, 8, 5, *np.ravel(ring))
    crs = f"+proj=aeqd +lat_0={LAT} +lon_0={LON} +datum=WGS84"
    pyogrio.raw.write(
        tmp_path / f"c.{suffix}", np.array([wkb], object), [], [], geometry_type="Unknown", crs=crs
    )
    found = forbidden(tmp_path, f"c.{suffix}", "zones")
    assert 2000 <= found.exterior.distance(shapely.Point(0, 3100)) < 2001
