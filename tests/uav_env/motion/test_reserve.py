"""`reserve_wh`: a battery with a reserve is, to everything that plans, a smaller battery."""

import json

import numpy as np
import pytest

import planners
import uav_env
from tests.support.scenarios import LINE, SINGLE
from uav_env.env import UavOfdmaEnv

SMALL = SINGLE.replace(duration_s=60, slot_s=4, max_speed_mps=25, min_rate=0, battery_wh=2.7)
RESERVED = SMALL.replace(battery_wh=3.8, reserve_wh=1.1)  # In floats, 3.8 - 1.1 is not 2.7.
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("dc", "mpc", "global")]


@pytest.mark.parametrize("planner", ["straight", "detour", "greedy", *SLOW])
def test_planners_find_the_same_flights_and_bounds(planner):
    small, reserved = (planners.plan(each, planner) for each in (SMALL, RESERVED))
    assert np.array_equal(small.flight.trajectory, reserved.flight.trajectory)
    assert (small.flight.score, small.upper_bound) == (reserved.flight.score, reserved.upper_bound)


def test_the_env_and_its_shield_see_the_same():
    def episode(scenario):
        env = UavOfdmaEnv(scenario)
        seen = [env.reset(seed=0)[0].copy()]
        for _ in range(scenario.flight.slots):
            observation, reward, *_ = env.step(np.ones(env.action_space.shape, np.float32))
            seen += [observation.copy(), [reward]]
        return np.concatenate(seen)

    assert np.array_equal(episode(SMALL), episode(RESERVED))
    assert not np.array_equal(episode(SMALL), episode(RESERVED.replace(reserve_wh=0)))


def test_a_flight_that_uses_the_reserve_is_illegal():
    assert uav_env.score(SINGLE.replace(battery_wh=3, reserve_wh=0.5), LINE).feasible
    flight = uav_env.score(SINGLE.replace(battery_wh=3, reserve_wh=1), LINE)
    assert "3 Wh less a reserve of 1 Wh runs out" in flight.violation_details["energy"]


def test_the_battery_that_the_shield_asks_for_counts_the_reserve():
    with pytest.raises(uav_env.InputError, match="Raise it to") as error:
        UavOfdmaEnv(RESERVED.replace(reserve_wh=3)).reset(seed=0)
    battery_wh = float(str(error.value).partition("Raise it to ")[2].partition(",")[0])
    UavOfdmaEnv(RESERVED.replace(reserve_wh=3, battery_wh=battery_wh)).reset(seed=0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery_wh": None}, "a part of battery_wh"),
        ({"reserve_wh": 3.8}, "leaves nothing"),
        *(({"reserve_wh": bad}, "reserve_wh: must") for bad in (-1, np.nan, True, "much")),
    ],
)
def test_a_reserve_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(uav_env.InputError, match=words):
        RESERVED.replace(**changes)


def test_a_reserve_is_stored():
    assert uav_env.Scenario(**json.loads(RESERVED.model_dump_json())) == RESERVED


@pytest.mark.slow
def test_a_sweep_of_the_reserve(evaluate):
    command = "--scenario", "random-energy", "--planner", "greedy", "--json"
    code, out, _ = evaluate(*command, "--sweep", "reserve_wh=0,0.5")
    used_wh = [row["energy_j"] / 3600 for row in json.loads(out)["results"]]
    assert (code, used_wh[1] <= 4.5 + 1e-6 < used_wh[0]) == (0, True)
