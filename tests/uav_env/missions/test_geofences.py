"""Exported fences, judged by restatements of each autopilot's own arithmetic."""

import json
import re
from itertools import pairwise

import numpy as np
import pyproj
import pytest
import shapely

import uav_env
from tests.oracles.autopilots import breaches, flown
from tests.support.marks import mostly_slow

PLACES = [(54.5, 6.5), (0, 0.5), (-33.9, 151.2), (78.2, 15.6), (-77.8, -166.7), (-16.8, 179.9995)]
PLACES += [(65.8, -180), (88, 40)]


def export(tmp_path, place, zones, corners, margin_m=15, name="m.plan"):
    """A flight at even speed through `corners`, with 100 slots for each leg."""
    path = np.vstack([*(np.linspace(a, b, 101)[:-1] for a, b in pairwise(corners)), corners[-1]])
    slot_s = float(np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 7)
    scenario = uav_env.load_scenario("paper-single").replace(
        site={"origin": {"lat": place[0], "lon": place[1]}, "margin_m": margin_m},
        **{"start": tuple(path[0]), "end": tuple(path[-1]), "zones": zones, "max_speed_mps": 8},
        **{"slot_s": slot_s, "duration_s": slot_s * (len(path) - 1), "users.min_rate": 0},
    )
    uav_env.export_flight(uav_env.score(scenario, path), tmp_path / name)
    return json.loads((tmp_path / name).read_text()) if name.endswith(".plan") else None


def check(plan, place, forbidden, error_m=2.0):
    """The flight breaches nothing, even `error_m` off its legs, and each `forbidden` point does."""
    site = pyproj.Proj(proj="aeqd", lat_0=place[0], lon_0=place[1], ellps="WGS84")
    forbidden = np.column_stack(site(*np.transpose(forbidden), inverse=True)[::-1])
    fences = plan["geoFence"]
    assert len(fences["circles"]) + sum(len(each["polygon"]) for each in fences["polygons"]) <= 63
    for autopilot in ("px4", "ardupilot"):
        assert not breaches(autopilot, plan, flown(autopilot, plan, error_m)).any(), autopilot
        assert breaches(autopilot, plan, forbidden).all(), autopilot


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array(points, dtype=float) @ [[cos, sin], [-sin, cos]]


@pytest.mark.parametrize("place", mostly_slow(PLACES, quick=2))
@pytest.mark.parametrize("keep_in", [True, False])
@pytest.mark.parametrize(
    ("radius", "degrees"), [(400, 30), (18_520, 0), (18_520, 90), (55_560, 220)]
)
def test_circles_suit_both_autopilots(tmp_path, caplog, place, keep_in, radius, degrees):
    centre, inwards = turned([-radius, 0], degrees), 1 if keep_in else -1

    def arc(depth_m, count):
        turns = np.linspace(-300, 300, count) / radius
        ring = np.column_stack([np.cos(turns), np.sin(turns)])
        return centre + (radius + inwards * depth_m) * turned(ring, degrees)

    # The legs are chords, so round a keep-out circle their ends must lie farther out.
    sag_m = 0 if keep_in else 1.1 * 150**2 / (8 * radius)
    zone = {"center": tuple(centre), "radius_m": radius, "keep_in": keep_in}
    plan = export(tmp_path, place, [zone], arc(-15.01 - sag_m, 5))
    check(plan, place, arc(1.05, 200))
    assert len(plan["geoFence"]["circles"]) == 1 and "warning: " not in caplog.text


@pytest.mark.parametrize("place", mostly_slow(PLACES, quick=2))
@pytest.mark.parametrize("keep_in", [True, False])
@pytest.mark.parametrize(("half", "degrees"), [(300, 10), (10_000, 0), (10_000, 180), (8000, 50)])
def test_long_edges_and_long_legs_suit_both_autopilots(tmp_path, place, keep_in, half, degrees):
    side, wide = (-1 if keep_in else 1) * 3000, half + 100
    corners = turned([(-wide, 0), (wide, 0), (wide, side), (-wide, side)], degrees)
    route = turned([(-half, -15.01), (half, -15.01)], degrees)
    plan = export(tmp_path, place, [{"polygon": corners, "keep_in": keep_in}], route)
    check(plan, place, turned(np.linspace((-half, 0.05), (half, 0.05), 400), degrees))


@pytest.mark.parametrize("place", [(-16.8, 179.9995), (65.8, -180)])
def test_a_keep_in_fence_across_the_antimeridian_encloses_the_flight(tmp_path, place):
    outer, hole = shapely.box(-400, -90, 400, 90), shapely.box(-150, 30, 150, 60)
    rings = [shapely.get_coordinates(each)[:-1] for each in (outer, hole)]
    zone = {"polygon": rings[0], "holes": rings[1:], "keep_in": True}
    plan = export(tmp_path, place, [zone], [(-380, 0), (380, 0)])
    around = shapely.get_coordinates([outer.buffer(d).segmentize(7) for d in (0.1, 50)])
    check(plan, place, np.vstack([around + 0.013, [(-100, 45), (100, 45)]]))


@pytest.mark.parametrize("margin_m", [2.5, 3, 5])
def test_simplified_fences_leave_room_to_cut_corners(tmp_path, margin_m):
    """The zone has so many corners that its fence takes as much of the margin as it may."""
    disc = shapely.Point(0, 0).buffer(400, quad_segs=100)
    route = shapely.get_coordinates(shapely.Point(0, 0).buffer(400.2 + margin_m, quad_segs=30))[:40]
    zone = {"polygon": shapely.get_coordinates(disc)[:-1]}
    if margin_m == 2.5:  # That leaves so little to take that only a part of the arc fits.
        with pytest.raises(uav_env.InputError, match="Raise margin_m"):
            export(tmp_path, PLACES[0], [zone], route, margin_m)
        route = route[:12]
    plan = export(tmp_path, PLACES[0], [zone], route, margin_m)
    for autopilot in ("px4", "ardupilot"):
        assert not breaches(autopilot, plan, flown(autopilot, plan, 2.0)).any()


SQUARE = {"polygon": [(0, 0), (100, 0), (100, 100), (0, 100)]}
LARGE = {"center": (0, 18_520), "radius_m": 18_520}


@pytest.mark.parametrize(
    ("place", "zone", "margin_m", "words"),
    [
        (PLACES[0], SQUARE, 1, "comes within 1.0 m of a fence"),
        (PLACES[0], LARGE, 0, "m past its zone's border"),
        ((90, 0), {"polygon": [(0, 200), (100, 200), (0, 300)]}, 15, "leave out the 1 shape"),
    ],
)
def test_what_a_fence_cannot_do_is_named(tmp_path, caplog, place, zone, margin_m, words):
    export(tmp_path, place, [zone], [(x, -margin_m - 0.01) for x in (-3000, 3000)], margin_m)
    assert words in caplog.text


@pytest.mark.parametrize("zones", [[], [SQUARE]])
@pytest.mark.parametrize("name", ["m.plan", "m.waypoints"])
def test_the_export_says_how_to_enable_the_fences(tmp_path, caplog, zones, name):
    export(tmp_path, PLACES[0], zones, [(-300, -20), (300, -20)], name=name)
    for words in ("FENCE_ENABLE=1", "FENCE_TYPE=4", "300 m circle", "100 m ceiling"):
        assert (words in caplog.text) == (bool(zones) and name == "m.plan")
    assert ("holds no fences" in caplog.text) == (bool(zones) and name == "m.waypoints")


ROUTE = [(0, 0), (0, 1000)]
ROUND_TRIP = [(0, 0), (0, 2000), (0, 1)]


def square(x, y, name=""):
    return {"polygon": [(x, y), (x + 20, y), (x + 20, y + 20), (x, y + 20)], "name": name}


def post(x, y, name=""):
    return {"center": (x + 10, y + 10), "radius_m": 10, "name": name}


@pytest.mark.parametrize(("shape", "kept"), [(square, 15), (post, 41)])
def test_the_farthest_shapes_are_left_out_and_named(tmp_path, caplog, shape, kept):
    """ArduCopter has 560 bytes, and takes 13 for a circle, so 63 circles are too many for it."""
    places = [(40 + 25 * n, 200 + 100 * (n % 7)) for n in range(50)]
    zones = [shape(*places[n], f"z{n}") for n in np.random.default_rng(0).permutation(50)]
    field = {"center": (0, 0), "radius_m": 5000, "keep_in": True}
    plan = export(tmp_path, (0, 0.5), [*zones, field], ROUND_TRIP)
    check(plan, (0, 0.5), [*np.add(places[:kept], 10), (5030, 0)])
    assert re.findall(r"'z(\d+)'", caplog.text) == [str(n) for n in range(kept, 50)]


@pytest.mark.parametrize(
    ("place", "zones"),
    [
        (PLACES[0], [square(30, 60 * n) for n in range(16)]),
        (PLACES[0], [post(30, 22 * n) for n in range(43)]),
        ((90, 0), [square(30, 0)]),
        ((-89.9, 20), [square(30, 0)]),
    ],
)
def test_no_shape_near_the_route_is_left_out(tmp_path, place, zones):
    with pytest.raises(uav_env.InputError, match="can't all be fenced"):
        export(tmp_path, place, zones, ROUTE)
    assert list(tmp_path.iterdir()) == []
    export(tmp_path, place, zones, ROUTE, name="m.waypoints")  # The message's way forward.


@pytest.mark.parametrize("keep_in", [True, False])
def test_a_shape_with_too_many_corners_keeps_its_part_near_the_route(tmp_path, caplog, keep_in):
    teeth = [(500 + 200 * (n % 2), 20.0 * n) for n in range(80)]
    side = -50 if keep_in else 50
    corners = [(side, -100), (500, -100), *teeth, (500, 2100), (side, 2100)]
    zone = {"polygon": corners, "keep_in": keep_in}
    plan = export(tmp_path, PLACES[0], [zone], ROUND_TRIP, margin_m=5)
    forbidden = [(1.02 * side, y) for y in range(0, 2000, 50)]
    check(plan, PLACES[0], [*forbidden, (800, 500)] if keep_in else forbidden)
    assert "only within 80 m of its route" in caplog.text
