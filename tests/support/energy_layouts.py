"""Scenarios with a battery or under the energy efficiency."""

import json
from pathlib import Path

import numpy as np

import uav_env
from planners.optimum.priced.goals import cost_range
from planners.paths import constant_speed
from tests.oracles.energy import flight_wh
from tests.support.cases import CASES
from tests.support.layouts import awkward_layout, polygon_layout, tiny_layout, with_polygons
from tests.support.mixtures import mixture
from tests.support.scenarios import ROUGH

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


def _with_energy(base: uav_env.Scenario, seed: int, rng: np.random.Generator) -> uav_env.Scenario:
    """In turn a battery, the efficiency, or both. The battery is often tight, or too small."""
    base = base.replace(vehicle=AIRFRAMES[rng.choice(4, p=[0.55, 0.25, 0.1, 0.1])])
    if seed % 3 and base.utility.is_separable:
        base = base.replace(kind="energy-efficiency")
        if seed % 3 == 1:
            return base
    charged = base.replace(battery_wh=1)
    least_wh = cost_range(charged, *charged.leg_costs)[0] / 3600
    return base.replace(battery_wh=least_wh * rng.choice([0.99, 1.01, 1.05, 1.1, 1.2, 1.4]))


def tiny_energy_layout(seed: int) -> uav_env.Scenario:
    """Three or four slots at a drone's speed, few enough for brute force, in several worlds."""
    rng, base = np.random.default_rng([seed, 11]), tiny_layout(seed)
    slots, slot_s = base.flight.slots + 1, rng.choice([3.0, 4.0, 8.0, 16.0])
    base = base.replace(slot_s=slot_s, duration_s=slots * slot_s, max_speed_mps=100 / slot_s)
    if seed % 4 == 1:
        base = with_polygons(base, seed, 60)
    urban = {"channel": {"model": "urban"}, "power_dbm": 20}
    worlds = ({}, {}, {"power": "water-filling"}, {**ROUGH, "seed": seed, "power_dbm": 25}, urban)
    return _with_energy(base.replace(**worlds[seed % 5]), seed, rng)


def energy_mixture(seed: int, folder: Path) -> uav_env.Scenario:
    """A mixture of all that a lone UAV can meet, in which energy counts too."""
    return _with_energy(mixture(seed, folder), seed, np.random.default_rng([seed, 12]))
