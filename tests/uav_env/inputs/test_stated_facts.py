"""What a file states in a less usual way is read, and never replaced by a default."""

import json

import numpy as np
import pytest
import shapely

import uav_env
from tests.support.map_files import CORNERS, POLYGON, RING, at, geojson
from uav_env.inputs.tables.fixes import read_logs

USER = "[[users]]\nposition = [1, 1]"
FIELD = [at(x, y) for x, y in shapely.box(-900, -900, 900, 1900).exterior.coords]


def test_a_unit_beside_the_limits_holds_for_both(load):
    limits = {"lower": 100, "lowerReference": "AGL", "upper": 400, "upperReference": "AGL"}
    scenario = load(geojson(**limits, altitudeUnit="FT"))
    kept = [len(scenario.replace(altitude_m=m).zones) for m in (30, 31, 121, 122)]
    assert kept == [0, 1, 1, 0]


@pytest.mark.parametrize("key", ["zones", "buildings"])
def test_a_second_outline_among_the_holes_is_an_area(load, key):
    other = [at(x + 300, y) for x, y in CORNERS]
    shape = {"type": "Polygon", "coordinates": [RING, other]}
    scenario = load(geojson(shape, height=150), USER * (key != "zones"), key)
    areas = [shapely.Polygon(each.polygon, each.holes).area for each in getattr(scenario, key)]
    assert areas == pytest.approx([60_000, 60_000], rel=1e-4)


def test_an_exclusion_in_a_file_of_fences_keeps_the_uav_out(load):
    (field,) = geojson({"type": "Polygon", "coordinates": [FIELD]}, name="Field")["features"]
    (depot,) = geojson(POLYGON, type="exclusion")["features"]
    scenario = load({"features": [field, depot]}, USER, "fences")
    assert [zone.keep_in for zone in scenario.zones] == [True, False]


def test_a_tank_has_its_radius(load):
    (tank,) = load("x,y,radius_m,height_m\n400,150,60,90", USER, "buildings").buildings
    assert shapely.Polygon(tank.polygon).covers(shapely.Point(400, 150).buffer(60, quad_segs=99))
    assert tank.blocks_links and shapely.Polygon(tank.polygon).area < 1.01 * np.pi * 60**2


def test_a_start_in_a_corridor_is_given_its_depth(load):
    line = {"type": "LineString", "coordinates": [at(60, -50), at(60, 300)]}
    with pytest.raises(uav_env.InputError, match="is 40 m inside"):
        load(geojson(line, buffer_m=100))


@pytest.mark.parametrize(
    "text", ["lat,NS,lon,EW\n50.001,S,10.001,W", "Latitude (S),Longitude (W)\n50.001,10.001"]
)
def test_a_hemisphere_beside_the_number(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    site = "[site]\norigin = { lat = -50, lon = -10 }\nusers = 'u.csv'"
    (path := tmp_path / "a.toml").write_text(site)
    (user,) = uav_env.load_scenario(path).users
    assert user.position == pytest.approx((-71.7, -111.2), abs=0.1)


def test_only_the_last_row_can_be_totals(load):
    scenario = load("name,x,y\nTotal,1,2\nB,3,4\nTotal,4,6", key="users")
    assert [user.position for user in scenario.users] == [(1, 2), (3, 4)]


def test_a_last_user_with_such_a_name_is_never_dropped_in_doubt(load):
    rows = "name,x,y\nShell,1,2\nEsso,3,4\nTotal,9,6"
    with pytest.raises(uav_env.InputError, match="row 4 may sum up"):
        load(rows, key="users")
    assert len(load(rows, "[files]\nusers.accept.totals = true", "users").users) == 3
    assert len(load(rows, "[files]\nusers.waive = 'row 4'", "users").users) == 2


def test_velocities_of_users(load):
    scenario = load("x,y,vx,vy\n1,2,3,-4", "[mobility]\nmodel = 'constant-velocity'", "users")
    assert scenario.users[0].velocity_mps == (3, -4)


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("time (us),east,north,down", "{n}000000,{n},9,-60", "log.take_off = 3"),
        ("t,x,y,z", "{n},9,{n},-60", "log.take_off = 3\nlog.frame = 'ned'"),
        ("t,x,y,alt", "{n},{n},9,60000", "log.take_off = 3\nlog.units.altitude = 'mm'"),
    ],
)
def test_a_log_in_any_frame_and_unit(load, tmp_path, header, row, keys):
    scenario = load(geojson(), f"[files]\n{keys}")
    (path := tmp_path / "flown.csv").write_text(
        "\n".join([header, *(row.format(n=n) for n in range(1, 9))])
    )
    (log,) = read_logs(path, scenario)
    assert log.times_s == pytest.approx(range(1, 9)) and log.start_s == 3
    assert log.places.tolist() == [[n, 9] for n in range(1, 9)]
    assert log.heights_m == pytest.approx(60)


def test_a_relation_that_does_not_close_stops_the_run(load):
    nodes = (f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(RING[:-1], 1))
    way = '<way id="1">' + "".join(f'<nd ref="{n}"/>' for n in range(1, 5)) + "</way>"
    tags = '<tag k="type" v="multipolygon"/><tag k="landuse" v="military"/>'
    relation = f'<relation id="1"><member type="way" ref="1" role="outer"/>{tags}</relation>'
    with pytest.raises(uav_env.InputError, match="no closed outline"):
        load(f'<osm version="0.6">{"".join(nodes)}{way}{relation}</osm>')


@pytest.mark.parametrize("objects", [7, [1], {"a": 7}, {"a": {"geometries": 7}}])
def test_a_malformed_topology_gets_an_error(load, objects):
    with pytest.raises(uav_env.InputError):
        load({"type": "Topology", "objects": objects, "arcs": []})


def test_deep_nesting_beside_the_features_does_no_harm(load):
    deep = json.loads('{"a":' * 80 + "1" + "}" * 80)
    assert load(geojson() | {"notes": deep}).zones == load(geojson()).zones


def test_a_row_of_dashes_states_no_units_unless_it_names_a_user(load):
    assert load("name,x,y\n,-,-\nB,3,4", key="users").users[0].position == (3, 4)
    with pytest.raises(uav_env.InputError, match="row 2"):
        load("name,x,y\nA,-,-\nB,3,4", key="users")


def test_a_last_zone_may_be_named_like_a_row_of_totals(load):
    rows = "name,x,y,radius\nShell,300,300,50\nTotal,600,600,50\nSum,,,100\n"
    assert [zone.name for zone in load(rows).zones] == ["Shell", "Total"]
