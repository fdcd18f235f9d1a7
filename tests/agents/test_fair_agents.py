import numpy as np
import pytest

import agents
import planners
import uav_env
from agents.policies.saved import Description, entries_of
from agents.training.envs import TrainingEnv
from tests.support.layouts import with_objective
from tests.support.scenarios import FAIR


@pytest.mark.parametrize("kind", FAIR)
def test_shaping_changes_an_episodes_return_by_a_constant(kind):
    scenario = with_objective(uav_env.load_scenario("random-fair"), kind, 0)
    policy = Description(observation=entries_of(["progress"]), width=3, layers=(), squash="clip")
    env, offsets = TrainingEnv([scenario], 1, True, policy), []
    env.reset()
    for seed in range(3):
        steps = [env.step(a) for a in np.random.default_rng(seed).normal(0.1, 0.3, (50, 1, 2))]
        shaped = 2 * sum(step[1][0] for step in steps) / (1 if kind == "collect" else 5)
        offsets.append(steps[-1][3][0]["episode"]["r"] - shaped)
    assert np.ptp(offsets) < 1e-3


@pytest.mark.slow
def test_the_shipped_agent_beats_dc_and_says_what_it_needs():
    agent = agents.load_agent("pretrained-fair")
    scenarios = [uav_env.load_scenario("random-fair", 77, n) for n in range(4)]
    ours = sum(agents.fly(each, agent).flight.score for each in scenarios)
    assert ours > sum(planners.plan(each, "dc").flight.score for each in scenarios)
    with pytest.raises(uav_env.InputError, match=r"objective\.kind"):
        agents.fly("random", agent)
