"""Scenarios with a battery or under the energy efficiency."""

import json

import numpy as np

import uav_env
from planners.paths import constant_speed
from tests.oracles.energy import flight_wh
from tests.support.cases import CASES
from tests.support.layouts import awkward_layout, polygon_layout

ENERGY_CASES = json.loads((CASES / "energy" / "expected.json").read_text())
HEAVY = {
    "blade_power_w": 150,
    "induced_power_w": 240,
    "tip_speed_mps": 100,
    "induced_speed_mps": 6,
    "drag_kg_m": 0.02,
}
# The least power of these is at 10 m/s, at 13 m/s, in hover, and above any top speed.
AIRFRAMES = ({}, HEAVY, {"tip_speed_mps": 5}, {"drag_kg_m": 1e-7, "tip_speed_mps": 1e4})


def hostile_layout(seed: int) -> uav_env.Scenario:
    """Circles, polygons or a fence, with a battery that the shortest route just fits, or more."""
    rng = np.random.default_rng([seed, 7])
    base = (awkward_layout, polygon_layout)[seed % 2](seed // 2)
    # Longer slots keep the geometry, and bring the speeds down to those at which the power falls.
    spec, slower = base.flight, rng.choice([1, 2, 4])
    times = {"slot_s": spec.slot_s * slower, "duration_s": spec.duration_s * slower}
    airframe = AIRFRAMES[rng.choice(4, p=[0.5, 0.3, 0.1, 0.1])]
    base = base.replace(max_speed_mps=spec.max_speed_mps / slower, vehicle=airframe, **times)
    if (route := constant_speed(base)) is None:
        return base
    return base.replace(battery_wh=flight_wh(base, route) * rng.choice([1, 1.001, 1.03, 1.2, 2]))


def like_the_cases(seed: int) -> uav_env.Scenario:
    """A new layout of one of the four kinds in `cases/energy`, in turn."""
    kind = uav_env.load_scenario(CASES / "energy" / f"{list(ENERGY_CASES)[seed % 4]}.toml")
    layout = uav_env.load_scenario("random-energy", 2000, seed)
    return kind.replace(users=layout.users, zones=layout.zones, name=f"{kind.name}-{seed}")
