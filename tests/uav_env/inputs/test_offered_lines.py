"""Every line that a message offers settles that message when it is pasted."""

import json
import sqlite3
import zipfile
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import uav_env
from tests.support.map_files import (
    LAT,
    LON,
    POLYGON,
    RING,
    at,
    ed269,
    geojson,
    kml,
    offered,
    pasted,
)
from uav_env.inputs.tables.fixes import read_logs

UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
POINT = {"type": "Point", "coordinates": at(900, 0)}
FIELD = {
    "type": "Polygon",
    "coordinates": [[at(x, y) for x, y in shapely.box(-99, -99, 99, 99).exterior.coords]],
}
SWAPPED = {"type": "Polygon", "coordinates": [[point[::-1] for point in RING]]}
WORLD = {"type": "Polygon", "coordinates": [[[-179, -80], [179, -80], [179, 80], [-179, 80]]]}
SIDES = [RING[n : n + 2] for n in range(4)]
NORTH = [at(0, 5 * n) for n in range(5)]
HEADS = {
    "users": "[site]\nusers = 'f.dat'",
    "tracks": "[mobility]\nfile = 'f.dat'\n[site]",
    "buildings": "[site]\nbuildings = 'f.dat'",
    "zones": "[site]\nzones = 'f.dat'",
    "fences": "[site]\nfences = 'f.dat'",
}


class Case(NamedTuple):
    kind: str
    content: object
    words: str
    blanks: tuple[str, ...] = ()  # What a user would write for each question mark, in turn.
    site: str = ""


def both(*maps):
    return {"features": [each["features"][0] for each in maps]}


def table(header, *rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def walk(header, row, times=range(9)):
    return table(header, *map(row, times))


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in members.items():
                archive.writestr(name.replace("_", "."), text)

    return write


def package(*layers, crs="EPSG:4326", statement="SELECT 1"):
    def write(path):
        for name, column in layers:
            shape, values = np.array([shapely.Polygon(RING).wkb], object), [np.array([9.0])]
            options = {"layer": name, "geometry_type": "Polygon", "crs": crs}
            pyogrio.raw.write(path.with_suffix(".gpkg"), shape, values, [column], **options)
        with closing(sqlite3.connect(path.with_suffix(".gpkg"), isolation_level=None)) as database:
            database.execute(statement)
        path.with_suffix(".gpkg").rename(path)

    return write


GUESS = "building_height_m = 10"
CASES = [
    Case("zones", geojson() | {"numberMatched": 7}, "one page"),
    Case("zones", geojson() | {"links": [{"rel": "next", "href": "b"}]}, "one page"),
    Case("zones", geojson() | {"paging": {"previous": "a"}}, "one page"),
    Case("zones", geojson(buffer_zone=POLYGON), "2 shapes, and only 1"),
    Case("zones", {"features": []}, "has no zone"),
    Case("zones", both(geojson(None), geojson()), "has no shape"),
    Case("zones", geojson(SWAPPED), "were swapped"),
    Case("zones", geojson(WORLD), "antimeridian"),
    Case("zones", geojson(FIELD), "inside zone"),
    Case("zones", ed269(FIELD, lowerLimit=900, lowerVerticalReference="AMSL"), "AMSL", ("20",)),
    Case("zones", geojson({"type": "Point", "coordinates": UTM(*at(900, 0))}), "not on Earth"),
    Case("zones", geojson({"type": "Point", "coordinates": [900, 0]}), "not on Earth"),
    Case("zones", geojson() | {"crs": "Local grid"}, "isn't known", ('"EPSG:4326"',)),
    Case("zones", geojson() | {"crs": "EPSG:4204"}, "its datum", ('"EPSG:4326"',)),
    Case("zones", geojson(POINT, promien=50), "may give its size"),
    Case("zones", geojson(POINT, description="Radius: 50 m"), "may give its size"),
    Case("zones", geojson(POINT, radius=0.5), "has no unit"),
    Case("zones", geojson(POINT, radius=""), "is empty"),
    Case("zones", geojson(radius=80), "may be a buffer"),
    Case("zones", geojson({"type": "LineString", "coordinates": RING[:2]}, width=40), "its size"),
    Case("zones", geojson({"type": "LineString", "coordinates": RING[:-1]}), "open outline"),
    Case("zones", table("name,lon,lat", *(["A", *p] for p in RING)), "corners of an area"),
    Case(
        "zones",
        table("id,zone_name,lon,lat", *([n, "A", *p] for n, p in enumerate(RING[:-1]))),
        "corners of an area",
    ),
    Case("zones", geojson({"type": "MultiLineString", "coordinates": SIDES}), "enclose an area"),
    Case("zones", geojson(setback_m=40), "its size"),
    Case("zones", zipped(a_kml=kml(RING), b_dxf="0\nSECTION\n"), "a DXF drawing"),
    Case(
        "zones",
        zipped(a_csv=table("lon,lat,radius", (*RING[0], 50)), b_csv="a,b\n1,2"),
        "no header",
        ("1", "2"),
    ),
    Case("zones", package(("a", "n"), statement="PRAGMA journal_mode = WAL"), "no -wal file"),
    Case("zones", package(("a", "n"), crs=None), "states no coordinate system"),
    Case(
        "zones",
        "50 10\n49.99 9.99\n49.99 10.01\n50.01 10.0\n".replace("50 10", "50.0 10.0"),
        "ends early",
    ),
    Case("fences", both(geojson(FIELD), geojson(name="Shed")), "outside the keep-in fence 'Shed'"),
    Case("fences", geojson(FIELD, max_alt=120), "(max_alt)"),
    Case("fences", geojson(FIELD, upper=120), "lack a unit"),
    Case("fences", geojson(FIELD, upper="50 m AGL"), "it is over"),
    Case("buildings", geojson(), "has no height"),
    Case("buildings", geojson(height="ca. 120"), "can't be read"),
    Case("buildings", geojson(SWAPPED, height=9), "were swapped"),
    Case("buildings", geojson(POINT), "may be a mast", site=GUESS),
    Case("buildings", geojson(wysokosc=64), "go unused", site=GUESS),
    Case("buildings", geojson(height=25, total_height=45), "go unused"),
    Case("buildings", geojson(floor_count=4), "go unused", ('"floor_count"',) * 2, GUESS),
    Case("buildings", geojson(height=100, levels=9), "in doubt"),
    Case("buildings", geojson(height=3, levels=30, top=95), "too low", ('"top"',)),
    Case("buildings", both(*[geojson(height=420, dem=400)] * 10), "most are over", ('"dem"',)),
    Case("buildings", package(("a", "height"), ("b", "hgt")), "hold different things"),
    Case("users", "a,b\n50,10\n", "no header", ('"a"', '"b"')),
    Case("users", "lat,LAT,lon\n50,50,10\n", "its lat may be in"),
    Case("users", "name,x,y\nA,1,2\nB,3,4\nMean,2,3\n", "row 4 may sum up"),
    Case("users", "x,y,demand\n1,2,3\n", "its min_rate may be in"),
    Case("users", "x,y,QoS\n1,2,3\n", "its min_rate may be in"),
    Case("users", "x,y,rate (Mbps)\n1,2,3\n", "an unknown unit"),
    Case("users", "x,y,unit\n1,2,rods\n", "units that aren't known"),
    Case("users", "x,y\n10.001,50.002\n", "look like degrees"),
    Case("users", "x,y\n50.002,10.001\n", "look like degrees"),
    Case(
        "users",
        "x,y\n1,2\n,\n3,4\n".replace("x,y", "x,y,name").replace("\n,\n", "\n,,b\n"),
        "no position",
    ),
    Case("users", "lat,lon\n50,10\n5,10\n", "far from"),
    Case("users", table("x,y", UTM(*at(9, 9))), "far from"),
    Case("users", "lat,lon\n5000.1,1000.1\n", "far from"),
    Case("users", "lat,lon\n0.87267,0.17453\n", "far from"),
    Case("users", "location,a,b\nhere,50,10\n", "must be a POINT", ('"a"', '"b"')),
    Case("users", zipped(a_csv="x,y\n1,2", b_csv="x,y\n3,4"), "several of its parts"),
    Case("tracks", walk("time,x,y", lambda n: (1000 * n, n, 9)), "state no unit"),
    Case("tracks", walk("time,x,y", lambda n: (46085 + n / 86400, n, 9)), "state no unit"),
    Case("tracks", walk("time,x,y", lambda n: (101557 + n + 40 * (n > 2), n, 9)), "state no unit"),
    Case("tracks", walk("time,x,y", lambda n: (f"0{n + 1}/05/2031 10:00", n, 9)), "ambiguous"),
    Case("tracks", walk("time,x,y,z", lambda n: (n, n, 9, -1)), "an autopilot's"),
    Case("tracks", walk("time,x,y", lambda n: (n, n, 9), (0, 1, 2, 9, 10)), "a gap of 7 s"),
    Case("tracks", walk("time,lat,lon", lambda n: (n, 50, 10 if n else -999)), "far from"),
    Case(
        "tracks",
        walk("time,x,y,cab", lambda n: (n, 500 * (n % 2), 9, n % 2)),
        "no column",
        ('"cab"',),
    ),
    Case("tracks", walk("time,x,y,id", lambda n: (n, n, 9, n % 2)), "one way"),
    Case(
        "tracks",
        walk("time,x,y,id,name", lambda n: (n // 2, n, 9, n % 2, "walker"), range(18)),
        "may name the users",
    ),
    Case("tracks", walk("user,time,x,y", lambda n: ("a" if n else "", n, n, 9)), "names no user"),
    Case("tracks", walk("user,time,x,y", lambda n: ("a", n, n, 9)) + "a,3,900,9", "repeats"),
    Case("tracks", walk("user,time,x,y", lambda n: ("a", n, n, 9)) + "b,0,1,1", "too short"),
    Case("tracks", walk("time,x,y,rate", lambda n: (n, n, 9, n)), "more than one min_rate"),
    Case("log", walk("time,x,y,alt", lambda n: (n, n, 9, "high")), "must be a decimal"),
    Case("log", walk("time,x,y,alt", lambda n: (n, n, 9, 100_000)), "has no unit"),
    Case("log", walk("time,x,y", lambda n: (n, 9 * n, 9), (0, 1, 2, 19, 20)), "a gap of 17 s"),
    Case("log", walk("time,a.lat,b.lat,lon", lambda n: (n, 50, 50, 10)), "its lat may be in"),
    Case("flight", walk("x,y,z", lambda n: (0, 5 * n, 130), range(5)), "'z' is 130 m"),
    Case("flight", walk("x,y,t", lambda n: (0, 5 * n, 2 * n), range(5)), "'t' rises by 2"),
    Case("flight", walk("x,y,t", lambda n: (0, 5 * n, "now"), range(5)), "must be a decimal"),
    Case("flight", walk("x,y,uav", lambda n: (0, 5 * n, n > 2), range(5)), "it has 2 UAVs"),
    Case("flight", walk("", lambda n: (0, 5 * n, 7), range(5)), "column 3 is 7"),
    Case("flight", table("lon,lat", *np.round(NORTH, 7)), "exact to a micrometre"),
]


def message_of(path, kind):
    """What stops the run, or else what the check warns of."""
    report = uav_env.check(path, [path.with_name("f.dat")] if kind == "flight" else [])
    if kind == "log":
        try:
            read_logs(path.with_name("f.dat"), report.scenario)
        except uav_env.InputError as error:
            return str(error)
    return "\n".join(report.errors or (report.warnings if kind == "flight" else ()))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.kind}: {case.words}")
def test_each_line_settles_its_message(tmp_path, case):
    kind, content, words, blanks, site = case
    if callable(content):
        content(tmp_path / "f.dat")
    else:
        (tmp_path / "f.dat").write_text(
            content if isinstance(content, str) else json.dumps(content)
        )
    users = "" if kind in ("users", "tracks") else "users = [{ position = [5, 5] }]"
    origin = f"origin = {{ lat = {LAT}, lon = {LON} }}"
    flight = "[flight]\nend = [0, 20]\nduration_s = 4\nmax_speed_mps = 400"
    text = "\n".join([users, flight, HEADS.get(kind, "[site]"), origin, site, ""])
    (path := tmp_path / "a.toml").write_text(text)
    first = message_of(path, kind)
    assert words in first and offered(first)
    for which, (_, line) in enumerate(offered(first)):
        path.write_text(text)
        # The lines that have a question mark for lat and for lon go together.
        is_pair = "columns.l" in line and "?" in line and "levels" not in line
        filled = first.replace("?", "{}").format(*blanks) if blanks else first
        for each in (0, 1) if is_pair else (which,):
            pasted(path, filled, each)
        then = message_of(path, kind)
        assert then != first and "a.toml" not in then and line not in then
        if which == 0:  # The first line is the likeliest, and so is the first that follows it.
            for _ in range(2):
                then = then and message_of(pasted(path, then), kind)
            assert not then


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("zone.frame = 'enu'", "unknown kind of file 'zone'. Did you mean 'zones'"),
        ("zones.take_off = 3", "zones.take_off has no effect on this kind"),
        ("zones.columns.hight = 'a'", "unknown key 'hight'"),
        ("zones.accept.everything = true", "unknown key 'everything'"),
        ("zones.columns.name = ['a', 'b']", "must be one name"),
        ("zones.filter.colour = 'red'", "no property 'colour'"),
        ("zones.filter.name = 'Shed'", "filter passes nothing"),
        ("zones.layer = 'roads'", "no layer 'roads'"),
        ("zones.waive = 'Shed'", "no zone is named 'Shed'"),
        ("users.frame = 'enu'", "files.users has no effect"),
        ("'other.kml'.frame = 'enu'", "files.other.kml has no effect"),
    ],
)
def test_a_key_that_has_no_effect_is_refused(load, lines, words):
    with pytest.raises(uav_env.InputError, match=words):
        load(geojson(), f"[files]\n{lines}")


def test_a_layer_may_name_the_only_one_or_that_of_another_file(tmp_path):
    area = np.array([shapely.Polygon(RING).wkb], object)
    about = {"layer": "depots", "geometry_type": "Polygon", "crs": "EPSG:4326"}
    pyogrio.raw.write(tmp_path / "a.gpkg", area, [], [], **about)
    (tmp_path / "b.json").write_text(json.dumps(geojson()))

    def zones(files, layer):
        site = f"origin = {{ lat = {LAT}, lon = {LON} }}\nzones = {files}\nzone_layer = '{layer}'"
        (tmp_path / "a.toml").write_text(f"users = [{{ position = [5, 5] }}]\n[site]\n{site}")
        return uav_env.load_scenario(tmp_path / "a.toml").zones

    assert len(zones(["a.gpkg"], "Depots")) == 1
    assert len(zones(["a.gpkg", "b.json"], "depots")) == 2
    with pytest.raises(uav_env.InputError, match=r"no layer 'depot'\. Did you mean 'depots'"):
        zones(["a.gpkg"], "depot")


def test_a_short_form_and_its_general_key_must_agree(load):
    with pytest.raises(uav_env.InputError, match="given twice"):
        load(
            "a,b\n50,10", "columns = { lat = 1, lon = 2 }\n[files]\nusers.columns.lat = 2", "users"
        )


def test_each_of_several_files_has_keys_of_its_own(tmp_path):
    (tmp_path / "a.csv").write_text(table("lon,lat,r", (*at(900, 0), 50)))
    (tmp_path / "b c.json").write_text(json.dumps(both(geojson(FIELD, name="Field"), geojson())))
    site = f"[site]\norigin = {{ lat = {LAT}, lon = {LON} }}\nzones = ['a.csv', 'b c.json']\n"
    (path := tmp_path / "a.toml").write_text(
        f"users = [{{ position = [5, 5] }}]\nflight.end = [0, 9]\n{site}"
    )
    for words in ('"a.csv".columns.radius = "r"', "fences = ", 'fences.waive = ["Depot"]'):
        (error,) = uav_env.check(path).errors
        assert words in offered(error)[0][1]
        pasted(path, error)
    scenario = uav_env.load_scenario(path)
    kinds = [(zone.name, zone.keep_in, zone.radius_m) for zone in scenario.zones]
    assert kinds == [("Field", True, None), ("zone 1", False, 50), ("Depot", False, None)]
    assert uav_env.Scenario(**json.loads(scenario.model_dump_json())) == scenario
    assert scenario.replace(altitude_m=50).zones == scenario.zones
    files = scenario.files.model_dump()
    files["a.csv"]["units"] = {"radius": "ft"}
    assert scenario.replace(files=files).zones[1].radius_m == pytest.approx(15.24)
