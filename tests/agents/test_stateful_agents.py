import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import uav_env
from tests.support.hidden_cities import SMALL

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples/hidden"
COUNTER = """
class Counter:
    def __init__(self, scenario):
        assert not scenario.buildings
        self.slots = 0

    def __call__(self, observation):
        self.slots += 1
        return [-(self.slots == 2), 0]
"""


@pytest.fixture
def counter(tmp_path):
    (file := tmp_path / "counter.py").write_text(COUNTER)
    return agents.load_agent(f"{file}:Counter")


def test_each_episode_and_each_uav_gets_an_object_of_its_own(counter):
    env = gym.make("UavOfdma-v0", scenario=SMALL)
    policy = counter.policy(env)
    for seed in (0, 1):
        first = policy(env.reset(seed=seed)[0])
        assert [first, policy(env.step(first)[0])] == [[0, 0], [-1, 0]]
    uavs = [{"start": (x, 0), "end": (x, 150)} for x in (0, 170)]
    paths = agents.fly(SMALL.draw(0).replace(fleet={"uavs": uavs}), counter).flight.trajectory
    assert np.diff(paths[:, :4, 0]).tolist() == [[0, -30, 0]] * 2


def test_a_class_that_fails_is_named(tmp_path):
    (file := tmp_path / "needy.py").write_text(COUNTER.replace("scenario):", "scenario, key):"))
    with pytest.raises(uav_env.InputError, match=r"needy\.py:Counter.*key"):
        agents.fly("paper-single", agents.load_agent(f"{file}:Counter"))


def test_the_recurrent_example_trains_and_is_scored_with_its_state(evaluate, monkeypatch):
    from sb3_contrib import RecurrentPPO

    monkeypatch.setattr(sys, "argv", ["recurrent_ppo.py", "lstm.zip", "--steps", "1"])
    runpy.run_path(str(EXAMPLES / "recurrent_ppo.py"), run_name="__main__")
    words = "--scenario", "random-city-hidden", "--agent", "lstm.zip", "--trust-pickle"
    assert evaluate(*words)[0] == 0
    model, env, state = (
        RecurrentPPO.load("lstm.zip"),
        gym.make("UavOfdma-v0", scenario=words[1]),
        None,
    )
    observation, done = env.reset(seed=0)[0], False
    while not done:
        action, state = model.predict(observation, state, deterministic=True)
        observation, _, done, _, _ = env.step(action)
    ours = agents.fly(words[1], agents.load_agent("lstm.zip", trust_pickle=True)).flight
    assert np.array_equal(ours.trajectory, env.unwrapped.flight().trajectory)
