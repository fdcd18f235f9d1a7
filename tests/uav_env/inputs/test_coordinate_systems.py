"""A doubtful datum shift is named, and no file or address in a coordinate system is opened."""

import json
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from tests.support.cases import ROOT
from tests.support.map_files import features_of
from uav_env import InputError

FORMATS = ["geojson", "esri", "shp", "gpkg"]
BESSEL = (
    'GEOGCS["Local",DATUM["Local",SPHEROID["Bessel",6377397.155,299.1528128]{}],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]{}]'
)
UNKNOWN = BESSEL.format("", "")
PROJECTED = f'PROJCS["p",{UNKNOWN},PROJECTION["{{}}"],UNIT["metre",1]{{}}]'


def written(folder, kind, wkt, x=10.0, y=50.0):
    """A file of one point, which states `wkt` word for word."""
    path = folder / f"map.{kind}"
    if kind == "geojson":
        crs = {"type": "name", "properties": {"name": wkt}}
        path.write_text(json.dumps({"type": "Point", "coordinates": [x, y], "crs": crs}))
    elif kind == "esri":
        head = {"geometryType": "esriGeometryPoint", "spatialReference": {"wkt": wkt}, "fields": []}
        features = [{"attributes": {}, "geometry": {"x": x, "y": y}}]
        path.write_text(json.dumps(head | {"features": features}))
    else:
        point = np.array([shapely.Point(x, y).wkb], object)
        pyogrio.raw.write(path, point, [], [], geometry_type="Point", crs="EPSG:3857")
    if kind == "shp":
        path.with_suffix(".prj").write_text(wkt)
    if kind == "gpkg":
        with closing(sqlite3.connect(path)) as database, database:
            change = "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = ?"
            database.execute(change, (wkt,))
    return path


def position(path):
    (point,) = features_of(path)
    return point.parts[0].rings[0][0].tolist()


def in_system(code, lon, lat):
    return pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat)


@pytest.mark.parametrize("kind", FORMATS)
def test_an_unknown_datum_stops_the_run(tmp_path, kind):
    with pytest.raises(InputError, match=r"datum is 'Local'.*hundreds of metres off.*\n.*EPSG"):
        position(written(tmp_path, kind, UNKNOWN))


def test_a_known_datum_is_doubtful_where_its_transformations_dont_reach(tmp_path):
    assert position(written(tmp_path, "geojson", "EPSG:4230", 10, 55)) != [10, 55]
    with pytest.raises(InputError, match="hundreds of metres off"):
        position(written(tmp_path, "geojson", "EPSG:4230", 100, -40))


def test_a_missing_grid_is_named_where_it_matters(tmp_path):
    nad27 = pyproj.Transformer.from_crs(4267, 4326, always_xy=True)
    nad27.transform(-98, 35)
    if nad27.get_last_used_operation().accuracy <= 5:
        pytest.skip("The grids for NAD27 are installed.")
    with pytest.raises(InputError, match=r"may be \d+ m off.*pyproj sync"):
        position(written(tmp_path, "geojson", "EPSG:4267", -98, 35))


@pytest.mark.parametrize(
    ("code", "place"),
    [
        ("EPSG:25832", (10, 50)),
        ("EPSG:26918", (-75, 40)),
        ("EPSG:32632", (10, 50)),
        ("EPSG:3857", (10, 50)),
        ("EPSG:27700+5701", (-1, 52)),
        ("EPSG:6668", (139, 35)),
    ],
)
@pytest.mark.parametrize(("kind", "dialect"), [("shp", "WKT1_ESRI"), ("gpkg", "WKT1_GDAL")])
def test_an_ordinary_system_reads_without_a_warning(tmp_path, caplog, code, place, kind, dialect):
    path = written(tmp_path, kind, pyproj.CRS(code).to_wkt(dialect), *in_system(code, *place))
    assert (position(path), caplog.text) == (pytest.approx(place, abs=1e-6), "")


def test_a_stated_datum_shift_and_an_arcinfo_prj_are_used(tmp_path, caplog):
    wkt = BESSEL.format(",TOWGS84[598.1,73.7,418.2,0.202,0.045,-2.455,6.7]", "")
    path = written(tmp_path, "geojson", wkt, *in_system(wkt, 10, 50))
    assert position(path) == pytest.approx([10, 50], abs=1e-6)
    prj = "Projection UTM\nZone 32\nDatum WGS84\nUnits METERS\nParameters\n"
    path = written(tmp_path, "shp", prj, *in_system(32632, 10, 50))
    assert (position(path), caplog.text) == (pytest.approx([10, 50], abs=1e-6), "")


def test_quoted_numbers_and_a_prj_in_utf16_are_transformed_too(tmp_path):
    x, y = in_system(32632, 10, 50)
    path = written(tmp_path, "geojson", "EPSG:32632", str(x), str(y))
    assert position(path) == pytest.approx([10, 50], abs=1e-6)
    path = written(tmp_path, "shp", "", x, y)
    path.with_suffix(".prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"), "utf-16")
    assert position(path) == pytest.approx([10, 50], abs=1e-6)


@contextmanager
def watched(path):
    """Makes `path` a named pipe, and yields a list that grows whenever something opens it."""
    os.mkfifo(path)
    opened, done = [], threading.Event()

    def watch():
        while not done.is_set():
            with path.open("wb"):  # This waits for a reader.
                opened.extend([] if done.is_set() else [path])

    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield opened
    finally:
        done.set()
        reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        thread.join()
        os.close(reader)


GRID = "+proj=longlat +ellps=bessel +nadgrids=LINK"
LINKS = {
    "extension": BESSEL.format("", f',extension["PROJ4","{GRID}"]'),
    "parentheses": BESSEL.format("", ',Extension("PROJ4","+init=LINK:a")'),
    "datum grid": BESSEL.format(',extension["PROJ4_GRIDS","LINK"]', ""),
    "remark": pyproj.CRS(UNKNOWN).to_wkt()[:-1] + f',REMARK["PROJ CRS string: {GRID}"]]',
    "parameter": pyproj.CRS(GRID).to_wkt().replace("PARAMETERFILE", "parameterfile"),
    "method": PROJECTED.format("PROJ hgridshift grids=LINK", ""),
    "rotated pole": PROJECTED.format(
        "custom_proj4", ',extension["PROJ4","+proj=ob_tran +o_proj=longlat +init=LINK:a"]'
    ),
}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="It needs a named pipe.")
@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("way", LINKS)
def test_a_file_that_a_system_names_is_never_opened(tmp_path, kind, way):
    path = written(tmp_path, kind, LINKS[way].replace("LINK", str(tmp_path / "grid")))
    with watched(tmp_path / "grid") as opened, pytest.raises(InputError, match="another file"):
        position(path)
    assert not opened


def test_nothing_is_fetched_though_the_environment_allows_it(tmp_path):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        (tmp_path / "linked").mkdir()
        linked = LINKS["datum grid"].replace("LINK", f"{address}/grid.tif")
        paths = [written(tmp_path / "linked", kind, linked) for kind in FORMATS]
        paths += [
            written(tmp_path, kind, pyproj.CRS(4267).to_wkt("WKT1_GDAL"), -98, 35)
            for kind in FORMATS
        ]
        code = (
            "import pathlib, sys, pyproj\n"
            "from tests.support.map_files import features_of\n"
            "for name in sys.argv[1:]:\n"
            "    try:\n"
            "        print(len(features_of(pathlib.Path(name))))\n"
            "    except ValueError as error:\n"
            "        print('link' if 'another file' in str(error) else 'datum')\n"
            "print(pyproj.network.is_network_enabled())"
        )
        settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address, "no_proxy": "127.0.0.1"}
        settings["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path)
        done = subprocess.run(
            [sys.executable, "-c", code, *paths],
            cwd=ROOT,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        server.shutdown()
    assert (asked, done.stdout.split()) == ([], ["link"] * 4 + ["datum"] * 4 + ["True"]), (
        done.stderr
    )
