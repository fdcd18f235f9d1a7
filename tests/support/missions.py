"""Exported missions, read back by pymavlink and checked against their flights."""

import json
import re
import tomllib

import numpy as np
import pyproj
import pytest
import shapely
from pymavlink import mavwp

import uav_env
from tests.support.cases import CASES
from uav_env.missions.timing import Stop, Timing

TO_METRES = pyproj.Proj("+proj=aeqd +lat_0=54.5 +lon_0=6.5 +ellps=WGS84")
MISSIONS = CASES / "missions"
SITE = {"origin": {"lat": 54.5, "lon": 6.5}, "margin_m": 0}


def stops_in(path):
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    home, takeoff, *items, land = loader.wpoints
    assert (home.frame, takeoff.command, land.command) == (0, 22, 21)
    stops, speed = [Stop(np.array(TO_METRES(takeoff.y, takeoff.x)), 0.0)], 0.0
    for item in items:
        assert item.command in (16, 178)
        if item.command == 178:
            speed = item.param2
            continue
        assert (item.frame, item.z, item.param1 % 1) == (3, takeoff.z, 0)
        stops.append(Stop(np.array(TO_METRES(item.y, item.x)), speed, item.param1))
    assert stops[-1].position == pytest.approx(TO_METRES(land.y, land.x))
    return stops


def check_mission(flight, path):
    """The waypoints, and the expected duration."""
    spec, stops = flight.scenario.flight, stops_in(path)
    points = np.array([stop.position for stop in stops])
    assert points[[0, 1, -1]] == pytest.approx(np.array([spec.start] * 2 + [spec.end]), abs=1e-4)
    assert max(stop.speed_mps for stop in stops) <= spec.max_speed_mps
    plan, line = shapely.LineString(flight.trajectory), shapely.LineString(points)
    assert plan.hausdorff_distance(line) <= 0.1 * spec.altitude_m + 0.5
    return points, Timing(stops, 2.5).duration_s


def refusal(flight, path):
    """The message with which an export is refused. It must leave the folder as it was."""
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(uav_env.InputError, match="not written") as error:
        uav_env.export_flight(flight, path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    return str(error.value)


def offered(message):
    """The keys and values of the scenario lines in a message."""
    return tomllib.loads("\n".join(re.findall(r"under \[\w+\]: (.*)", message)))


def site_with(folder, *zones, **keys):
    """A site with an ED-269 file. A zone is a name, a centre, a radius, a floor and a ceiling."""
    features = []
    for name, centre, radius_m, floor_m, ceiling_m in zones:
        circle = {"type": "Circle", "center": TO_METRES(*centre, inverse=True), "radius": radius_m}
        volume = {"uomDimensions": "M", "horizontalProjection": circle}
        volume |= {"lowerLimit": floor_m, "lowerVerticalReference": "AGL"}
        volume |= {"upperLimit": ceiling_m, "upperVerticalReference": "AGL"}
        features.append({"name": name, "restriction": "PROHIBITED", "geometry": [volume]})
    (folder / "zones.json").write_text(json.dumps({"features": features}))
    return SITE | {"zones": [str(folder / "zones.json")], **keys}


def northwards(*stretches, **changes):
    """Each stretch is its slots, and where it ends."""
    slots, ends = np.transpose([(0, 0), *stretches])
    scenario = uav_env.load_scenario("paper-single").replace(
        site=SITE, duration_s=int(slots.sum()), **changes
    )
    north = np.interp(np.arange(slots.sum() + 1), np.cumsum(slots), ends)
    return uav_env.score(scenario, np.column_stack([0 * north, north]))
