"""A GeoPackage is read as its last saved edit left it, and none of its queries runs unchecked."""

import shutil
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pyogrio.raw
import pytest
import shapely

import uav_env
from tests.support.map_files import LAT, LON, RING, at, features_of
from uav_env import InputError
from uav_env.inputs.formats import geopackages

AREA, POINT = shapely.Polygon(RING), shapely.Point(at(5, 5))
JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")


def package(folder, shape=AREA):
    """An open connection to `map.gpkg`, which has the features 'a' and 'b'."""
    fields = {"name": np.array(["a", "b"], object), "height": np.array([9.5, 9.5])}
    pyogrio.raw.write(
        folder / "map.gpkg",
        np.array([shape.wkb] * 2, object),
        list(fields.values()),
        list(fields),
        layer="things",
        geometry_type=shape.geom_type,
        crs="EPSG:4326",
        layer_options={"SPATIAL_INDEX": "NO"},
    )
    return closing(sqlite3.connect(folder / "map.gpkg", isolation_level=None))


def add_in_the_log(database):
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(
        "INSERT INTO things (geom, name, height) SELECT geom, 'c', 9 FROM things LIMIT 1"
    )


def add_layer(database, definition):
    database.executescript(
        f"""{definition};
        INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES ('v', 'features', 4326);
        INSERT INTO gpkg_geometry_columns VALUES ('v', 'geom', 'POLYGON', 4326, 0, 0)"""
    )


def names(path):
    return [each.facts["name"] for each in features_of(path)]


def contents(folder):
    return {f.name: f.read_bytes() for f in folder.glob("map.*") if not f.name.endswith("-shm")}


@pytest.mark.parametrize("key", ["zones", "users", "buildings"])
def test_edits_to_an_open_file_are_read_and_it_is_left_as_it_is(tmp_path, key):
    site = f"[site]\norigin = {{ lat = {LAT}, lon = {LON} }}\n{key} = 'map.gpkg'\n"
    (tmp_path / "a.toml").write_text(site + "[[users]]\nposition = [1, 1]" * (key != "users"))
    with package(tmp_path, POINT if key == "users" else AREA) as database:
        add_in_the_log(database)
        before = contents(tmp_path)
        found = getattr(uav_env.load_scenario(tmp_path / "a.toml"), key)
        assert [each.name for each in found] == ["a", "b", "c"]
        assert contents(tmp_path) == before


def test_edits_to_tracks_are_read(tmp_path):
    site = f"[site]\norigin = {{ lat = {LAT}, lon = {LON} }}\n"
    (tmp_path / "a.toml").write_text(site + "[mobility]\nfile = 'map.gpkg'")
    with package(tmp_path, POINT) as database:
        database.executescript(
            """PRAGMA journal_mode = WAL; ALTER TABLE things ADD time REAL;
            UPDATE things SET name = 'a', time = 60 * (fid - 1)"""
        )
        (track,) = uav_env.load_scenario(tmp_path / "a.toml").mobility.tracks
    assert [point[0] for point in track.points] == [0, 60]


def test_the_log_is_read_in_a_zip_and_its_loss_is_named(tmp_path, caplog):
    with package(tmp_path) as database, zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        add_in_the_log(database)
        for name, data in contents(tmp_path).items():
            archive.writestr(name, data)
        shutil.copy(tmp_path / "map.gpkg", tmp_path / "alone.gpkg")
    assert (names(tmp_path / "a.zip"), caplog.text) == (["a", "b", "c"], "")
    with pytest.raises(InputError, match=r"no -wal file beside it(.|\n)*accept.incomplete"):
        names(tmp_path / "alone.gpkg")


@pytest.fixture
def crashed(tmp_path):
    """The files that are left when a program dies halfway through an edit."""
    (folder := tmp_path / "crashed").mkdir()
    with package(tmp_path) as database:
        database.executescript(
            """PRAGMA cache_size = 1; BEGIN; UPDATE things SET name = 'unsaved';
            CREATE TABLE filler AS SELECT zeroblob(200000)"""
        )
        for name, data in contents(tmp_path).items():
            (folder / name).write_bytes(data)
    assert b"unsaved" in (folder / "map.gpkg").read_bytes()
    return folder


def test_a_half_written_edit_is_rolled_back_in_the_copy_only(crashed):
    before = contents(crashed)
    assert names(crashed / "map.gpkg") == ["a", "b"]
    assert contents(crashed) == before


def test_a_journal_that_names_another_file_is_refused(crashed):
    (other := crashed / "other").write_text("mine")
    name = bytes(other)
    with (crashed / "map.gpkg-journal").open("ab") as journal:
        journal.write(bytes(4) + name + struct.pack(">II", len(name), sum(name)) + JOURNAL_MAGIC)
    with pytest.raises(InputError, match="-journal file names another file"):
        names(crashed / "map.gpkg")
    assert other.read_text() == "mine"


def test_a_file_that_keeps_changing_is_refused(tmp_path, monkeypatch):
    read_bytes = geopackages.read_bytes
    with package(tmp_path) as database:

        def read_after_an_edit(*args):
            add_in_the_log(database)
            return read_bytes(*args)

        monkeypatch.setattr(geopackages, "read_bytes", read_after_an_edit)
        with pytest.raises(InputError, match="keeps writing"):
            names(tmp_path / "map.gpkg")


MANY = ", ".join(f"things t{n}" for n in range(50))


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("WITH\nn(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n", "recursive"),
        (f"SELECT count(*) FROM {MANY}", "too long"),
        ("SELECT hex(zeroblob(1e8))", "larger than the file"),
        ("SELECT no_such_function(1)", "no such function"),
    ],
    ids=range(4),
)
def test_a_view_past_a_limit_is_refused(tmp_path, query, words):
    with package(tmp_path) as database:
        add_layer(database, f"CREATE VIEW v AS SELECT fid, geom, ({query}) AS name FROM things")
    with pytest.raises(InputError, match=f"'v' is a query.*{words}"):
        names(tmp_path / "map.gpkg")


def test_an_ordinary_view_reads_whatever_words_it_holds(tmp_path):
    with package(tmp_path) as database:
        add_layer(database, "CREATE VIEW v AS SELECT * FROM things WHERE name IN ('b', 'with a')")
        database.execute("CREATE VIEW no_layer AS SELECT ST_Area(geom) FROM things")
    _, second, viewed = features_of(tmp_path / "map.gpkg")
    assert np.array_equal(viewed.parts[0].rings, second.parts[0].rings)
    assert (viewed.layer.name, viewed.facts["height"]) == ("v", 9.5)


def test_a_virtual_table_that_links_to_a_file_is_refused(tmp_path):
    link = f"CREATE VIRTUAL TABLE v USING VirtualShape('{tmp_path / 'other'}', 'UTF-8', 4326)"
    with package(tmp_path) as database:
        add_layer(database, "PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", (link,))
    with pytest.raises(InputError, match="no such module: VirtualShape"):
        names(tmp_path / "map.gpkg")
