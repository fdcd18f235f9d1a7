"""Each violation is told with its first place and its size, which are built in here."""

import numpy as np
import pytest

import uav_env
from tests.support.scenarios import LINE, SINGLE, hovering


def details(scenario, path, allocation=None):
    flight = uav_env.score(scenario, path, allocation)
    assert flight.violation_details.keys() == {k for k, n in flight.violations.items() if n}
    return flight.violation_details


def test_a_legal_flight_has_none():
    assert details(SINGLE, LINE) == {}


@pytest.mark.parametrize(
    ("excess_m", "words"),
    [(0.0004, "leg 7 is 0.4 mm too long, which looks like rounding"), (3, "leg 7 is 3 m too long")],
)
def test_a_long_leg(excess_m, words):
    path = LINE.copy()
    path[7:9, 1] += 30 + excess_m
    assert details(SINGLE, path) == {"speed": words}


def test_a_missed_end_and_a_zone_with_braces_in_its_name():
    zone = {"center": (20, 250), "radius_m": 25, "name": "{leg} yard"}
    assert details(SINGLE.replace(zones=[zone], end=(12, 1005)), LINE) == {
        "zone": "leg 12 goes 2.64 m into zone '{leg} yard', and the worst is 5 m",
        "arrival": "the end is missed by 13 m",
    }


def test_a_fleet_names_the_uav():
    scenario, paths = hovering([(0, 0), (100, 0)], [(0, 0)], slots=4, separation_m=50)
    paths[1, 2, 0] = 40
    assert details(scenario, paths) == {
        "speed": "leg 2 of UAV 2 is 10 m too long",
        "separation": "in slot 2 two UAVs are 10 m too near",
    }


def test_an_allocations_faults():
    counts = np.full((50, 1), 16.0)
    counts[2], counts[4], counts[6] = 0, 18, 15.5
    assert details(SINGLE, LINE, counts) == {
        "rate": "in slot 3 user 1 is 3 short of 3 bps/Hz",
        "subcarriers": "slot 5 uses 18 subcarriers of 16",
        "whole": "in slot 7 user 1 has 15.5 subcarriers",
    }
    counts[6] = -2
    assert details(SINGLE, LINE, counts)["whole"] == "in slot 7 user 1 has -2 subcarriers"
