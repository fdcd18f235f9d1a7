"""The climb and the landing, which pass through whatever lies below the flight."""

import numpy as np
import pytest

import uav_env
from tests.support.missions import SITE, offered, refusal, site_with
from tests.support.scenarios import SINGLE

FLEET = {"uavs": [{"start": (x, 0), "end": (x, 1000)} for x in (0, 400)]}


def straight(**changes):
    scenario = SINGLE.replace(zones=[], min_rate=0).replace(**changes)
    paths = np.linspace(*scenario.ends.swapaxes(0, 1), 51, axis=1)
    return uav_env.score(scenario, paths if scenario.fleet else paths[0])


@pytest.mark.parametrize(
    ("zone", "changes", "words", "key"),
    [
        (((10, 0), 50, 0, 60), {}, "it climbs through zone 'yard'", "start"),
        (((10, 1000), 50, 30, 99), {}, "it lands through zone 'yard'", "end"),
        (((60, 0), 50, 0, 60), {}, "it climbs through zone 'yard'", "start"),  # By its margin.
        (((400, 990), 50, 0, 60), {"fleet": FLEET}, "UAV 2 lands through zone 'yard'", "uavs"),
    ],
)
def test_a_low_zone_at_an_end_is_refused_and_either_line_mends_it(
    tmp_path, zone, changes, words, key
):
    site, file = site_with(tmp_path, ("yard", *zone), margin_m=15), tmp_path / "m.plan"
    message = refusal(straight(site=site, **changes), file)
    lines = offered(message)
    assert (words in message, list(lines)) == (True, [key, "waive"])
    uav_env.export_flight(straight(site=site | {"waive": lines["waive"]}, **changes), file)
    moved = {"fleet": {"uavs": lines[key]}} if changes else {key: lines[key]}
    flight = straight(site=site, **moved)
    uav_env.export_flight(flight, file)
    nearest_m = np.linalg.norm(flight.scenario.ends - zone[0], axis=2).min()
    assert 65 < nearest_m < 67


def test_a_zone_that_is_only_flown_over_or_under_is_no_fault(tmp_path):
    zones = ("low", (0, 500), 50, 0, 60), ("high", (0, 0), 50, 150, 300)
    uav_env.export_flight(straight(site=site_with(tmp_path, *zones)), tmp_path / "m.plan")
    assert (tmp_path / "m.plan").exists()


def test_an_end_that_was_moved_after_reading_is_checked(tmp_path):
    site = site_with(tmp_path, ("yard", (300, 900), 50, 0, 60))
    scenario = straight(site=site).scenario.replace(end=(300, 900))
    flight = uav_env.score(scenario, np.linspace((0, 0), (300, 900), 51))
    assert "lands through" in refusal(flight, tmp_path / "m.waypoints")
    uav_env.export_flight(flight, tmp_path / "m.geojson")  # Nobody flies this one.


def test_low_zones_cannot_be_checked_without_their_file(tmp_path):
    flight = straight(site=site_with(tmp_path, ("yard", (0, 0), 50, 0, 60)))
    (tmp_path / "zones.json").unlink()
    with pytest.raises(uav_env.InputError, match=r"zones\.json: no such file"):
        uav_env.export_flight(flight, tmp_path / "m.plan")


def test_a_landing_on_a_building_is_refused_and_one_in_its_courtyard_is_not(tmp_path):
    def ring(half_m):
        return half_m * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) + (0, 1000)

    hall, file = {"polygon": ring(30), "height_m": 20}, tmp_path / "m.plan"
    city = {"site": SITE, "channel": {"model": "buildings"}}
    message = refusal(straight(buildings=[hall], **city), file)
    assert "it lands through a building" in message
    uav_env.export_flight(straight(buildings=[hall], **city, **offered(message)), file)
    uav_env.export_flight(straight(buildings=[hall | {"holes": [ring(10)]}], **city), file)
