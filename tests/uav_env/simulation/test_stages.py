"""The step is a list of stages, into which one in plain NumPy fits."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from tests.support.episodes import make, play
from uav_env.basics import teamwork
from uav_env.basics.jit import leaf
from uav_env.basics.jit.dispatch import compiled_only
from uav_env.inputs.loading import load
from uav_env.simulation.stage import Compiled

OPEN_FIELD = uav_env.load_scenario("paper-single").replace(zones=[], min_rate=0)


class Wind:
    """Blows every UAV 3 m east in each slot."""

    def __init__(self, state):
        self.positions = state.outputs.positions

    def run(self, envs):
        self.positions[envs] += (3.0, 0.0)


@leaf
def blow(e, positions):
    for u in range(positions.shape[1]):
        positions[e, u, 0] += 3.0


def windy(env, stage=Wind):
    world = env.unwrapped.world
    world.stages.step.insert(1, stage(world.state))  # It comes between the steering and the shield.
    return env


def test_the_later_stages_all_see_what_a_numpy_stage_did():
    steps = play(env := windy(make(OPEN_FIELD)), np.zeros((50, 2)))
    observation, _, _, _, info = steps[9]
    assert info["position"].tolist() == [30, 0]
    assert info["throughput"] == pytest.approx(16 * np.log2(1 + 1e6 / (770**2 + 800**2 + 100**2)))
    assert env.unwrapped.observation_layout["users"].read(observation, "x") == pytest.approx(1.54)
    assert env.unwrapped.flight().feasible


def test_a_numpy_stage_and_a_compiled_one_do_the_same_on_two_cores(monkeypatch):
    monkeypatch.setattr("uav_env.simulation.state.has_second_core", lambda: True)
    played = []
    for stage in (Wind, lambda state: Compiled(blow, state.outputs.positions)):
        envs = windy(gym.make_vec("UavOfdma-v0", 600, scenario="random"), stage)
        envs.reset(seed=0)
        played.append([envs.step(np.zeros((600, 2))) for _ in range(55)])
    np.testing.assert_equal(*played)
    assert (played[0][0][4]["position"] == (3, 0)).all()


def test_a_copy_of_the_env_takes_its_stages_along():
    env = windy(make(OPEN_FIELD))
    play(env, np.zeros((2, 2)))
    again = copy.deepcopy(env)
    for each in (again, env):
        assert each.step(np.zeros(2))[4]["position"].tolist() == [9, 0]


@leaf
def visit(e, visits, faulty):
    if e == faulty:
        raise ValueError("This env is faulty.")
    visits[e] += 1


@pytest.mark.parametrize("faulty", [0, 99])  # The two threads begin at opposite ends.
def test_an_error_in_shared_work_reaches_the_caller_and_the_next_job_is_whole(faulty):
    visits = np.zeros(100, np.int64)
    for _ in range(50):
        with pytest.raises(ValueError, match="faulty"):
            teamwork.share([Compiled(visit, visits, faulty)], np.arange(100), is_helped=True)
        visits[:] = 0
        teamwork.share([Compiled(visit, visits, -1)] * 2, np.arange(100), is_helped=True)
        assert (visits == 2).all()


@pytest.mark.slow
def test_each_stage_is_compiled_once_whatever_the_mix_of_features():
    mixes = (
        {},
        {"power": "water-filling", "battery_wh": 99},
        {"kind": "max-min", "mobility": {"model": "gauss-markov"}},
        {"kind": "proportional-fair", "power": "water-filling", "battery_wh": 99},
    )
    sources = [
        load(name).replace(**mix)
        for name in ("paper-multi", "random", "random-city", "random-city-hidden", "random-fleet")
        for mix in mixes
    ]
    signatures = {}
    with compiled_only():
        for source in [*sources, "random-wide"]:
            for shield in (True, False):
                envs = gym.make_vec("UavOfdma-v0", 2, scenario=source, shield=shield)
                envs.reset(seed=0)
                envs.step(envs.action_space.sample())
                for stage in envs.world.stages.reset + envs.world.stages.step:
                    if isinstance(stage, Compiled):
                        signatures.setdefault(stage._kernel, set()).add(stage._signature)
    assert len(signatures) > 25
    assert [kernel.label for kernel, found in signatures.items() if len(found) > 1] == []
