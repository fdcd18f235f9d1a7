"""Hostile episodes under mixtures of zones, neighbours, a battery and other leg costs."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from tests.oracles.energy import flight_wh, power_w
from tests.oracles.geometry import deepest_cut_m
from tests.support import fleet_stress
from tests.support.episodes import play_fleet
from tests.support.layouts import polygon_layout
from tests.support.marks import mostly_slow
from uav_env.basics.errors import NoRouteError
from uav_env.inputs.loading import load
from uav_env.motion.leg_cost import LegCost
from uav_env.problem.setting import Setting
from uav_env.simulation.first_plans import cheapest_route, held_plans

FLEET = load("random-fleet").replace(max_speed_mps=25, duration_s=120, slot_s=2, battery_wh=5)


class Distance(LegCost):
    name = key = "distance"
    tolerance = 1e-6
    cheapest_m = 0.0

    def of_lengths(self, lengths_m):
        return lengths_m


class Gears(LegCost):
    """It is neither convex nor continuous, and hovering is dear."""

    name = key = "gears"
    tolerance = 1e-6
    cheapest_m = 12.0

    def of_lengths(self, lengths_m):
        return np.where(lengths_m < 5, 3.0, 1.0 + lengths_m // 30)


def add_costs(monkeypatch, *costs):
    built_in = Setting.leg_costs.fget
    monkeypatch.setattr(Setting, "leg_costs", property(lambda self: (*built_in(self), *costs)))


def lengths_m(paths):
    return np.linalg.norm(np.diff(paths, axis=-2), axis=-1)


def least_separation_m(paths):
    """From 50 moments in each slot."""
    moments = np.linspace(paths[:, :-1], paths[:, 1:], 50, axis=1)
    pairs = itertools.combinations(moments, 2)
    return min((np.linalg.norm(a - b, axis=-1).min() for a, b in pairs), default=np.inf)


def hostile_flights(scenario, seed, count=8):
    """(count, U, N + 1, 2): the UAVs aim at one spot, at each other, away from home, or hover."""
    rng = np.random.default_rng(seed)
    envs = gym.make_vec("UavOfdma-v0", count, scenario=scenario)
    shape = count, len(scenario.ends), 2
    trail = [envs.reset(seed=0)[1]["position"].reshape(shape)]
    spot = scenario.ends.mean(axis=(0, 1)) + rng.normal(0, 100, (count, 1, 2))
    noise = rng.choice([0, 0, 0.3, 3], (count, 1, 1))
    style = np.arange(count)[:, None, None] % 4
    for _ in range(scenario.flight.slots):
        places = trail[-1]
        aims = spot, np.roll(places, 1, axis=1), 2 * places - scenario.ends[:, 1], places
        actions = (np.choose(style, aims) - places) / scenario.flight.step_m
        info = envs.step(
            (actions + noise * rng.normal(size=shape)).reshape(envs.action_space.shape)
        )[4]
        trail.append(info["position"].reshape(shape))
    return np.stack(trail, axis=2)


@pytest.mark.parametrize("seed", mostly_slow(range(120), quick=12))
def test_no_pilot_breaks_any_limit_that_a_known_flight_keeps(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    base = fleet_stress.layout(seed) if seed % 4 else polygon_layout(seed)
    spec = base.flight
    slower = {"slot_s": 2 * spec.slot_s, "duration_s": 2 * spec.duration_s}
    scenario = base.replace(max_speed_mps=spec.max_speed_mps / 2, **slower)
    known = cheapest_route(scenario).reshape(len(base.ends), -1, 2)
    slack = rng.choice([1.02, 1.2, 2])
    has_battery, has_distance, has_gears = (bool((1 + seed % 7) >> bit & 1) for bit in range(3))
    battery_wh = slack * max(flight_wh(scenario, path) for path in known) if has_battery else None
    kinds = [kind for kind, has in ((Distance, has_distance), (Gears, has_gears)) if has]
    costs = [kind(slack * kind(0).of_paths(known).max() + 1) for kind in kinds]
    add_costs(monkeypatch, *costs)
    scenario = scenario.replace(battery_wh=battery_wh)
    for paths in hostile_flights(scenario, seed):
        assert np.abs(paths[:, -1] - scenario.ends[:, 1]).max() <= 1e-6
        assert lengths_m(paths).max() <= spec.step_m + 1e-6
        assert least_separation_m(paths) >= scenario.separation_m - 1e-6
        for path in paths:
            assert deepest_cut_m(scenario, path) <= 1e-6
            assert flight_wh(scenario, path) <= (battery_wh or np.inf) + 1e-3 / 3600
            assert all(
                cost.of_lengths(lengths_m(path)).sum() <= cost.limit + 1e-6 for cost in costs
            )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"kind": "max-min", "spectrum": "pooled"},
        {"kind": "proportional-fair", "power": "water-filling"},
        {"channel": {"model": "urban", "shadowing_db": 3}, "mobility": {"model": "gauss-markov"}},
    ],
)
def test_a_fleets_return_gives_its_score_under_batteries(changes):
    env = uav_env.parallel_env(FLEET.replace(allow_outages=True, **changes))
    earned, _ = play_fleet(env, 3)
    flight = env.flight()
    assert flight.feasible and earned * env.reward_scale == pytest.approx(flight.score)
    assert 4.9 < max(flight_wh(flight.scenario, path) for path in flight.trajectories) <= 5 + 1e-6


def test_each_uav_observes_its_own_charge_and_pays_for_its_own_battery():
    layout = uav_env.load_scenario(FLEET).replace(zones=[], min_rate=0)
    env = uav_env.parallel_env(layout, shield=False)
    env.reset(seed=0)
    actions = {"uav_0": (1, 0), "uav_1": (0, 0.4), "uav_2": (0, 0)}
    steps = [env.step(actions) for _ in range(59)]
    slot_j = 2 * power_w(np.array([25.0, 10.0, 0.0]), layout.vehicle)
    charges = env.observation_layout["battery"].read(list(steps[9][0].values()), "charge")
    assert charges == pytest.approx(1 - 10 * slot_j / 18_000, rel=1e-5)
    costly = [n for n, step in enumerate(steps) if step[4]["uav_0"]["cost"]]
    assert costly == [18_000 // slot_j[0], 18_000 // slot_j[2]]


def test_a_fleet_in_a_tight_row_loiters_side_by_side_on_the_least_power():
    uavs = [{"start": (x, 0), "end": (x, 0)} for x in (0, 50, 100)]
    layout = uav_env.load_scenario(FLEET).replace(zones=[], min_rate=0, uavs=uavs, battery_wh=4.21)
    assert uav_env.score(layout, held_plans(layout)).feasible
    assert all(uav_env.score(layout, paths).feasible for paths in hostile_flights(layout, 0))


def test_a_fleets_battery_that_is_too_small_is_said_with_one_that_works():
    layout = uav_env.load_scenario(FLEET).replace(battery_wh=4)
    assert held_plans(layout) is None and cheapest_route(layout).shape == (3, 61, 2)
    with pytest.raises(NoRouteError, match="battery_wh = 4 is too small") as raised:
        uav_env.parallel_env(layout)
    advised_wh = float(str(raised.value).split("Raise it to ")[1].split(",")[0])
    assert 4.2 < advised_wh < 4.3  # 120 s at the least power take 4.2002 Wh.
    play_fleet(env := uav_env.parallel_env(layout.replace(battery_wh=advised_wh)), 0)
    assert env.flight().violations["energy"] == 0


def test_limits_that_never_bind_change_no_move_of_a_lone_uav(monkeypatch):
    layout = uav_env.load_scenario("random")
    free = hostile_flights(layout, 0)
    add_costs(monkeypatch, Distance(1e9), Gears(1e9))
    assert np.allclose(hostile_flights(layout, 0), free, rtol=0, atol=1e-9)
