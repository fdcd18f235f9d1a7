"""Agents that follow routes: their features, their training, and the shipped one."""

import numpy as np
import pytest

import agents
import planners
import uav_env
from agents.features.routes import GOAL, RouteAdapter
from agents.policies.network import ACTION_GAIN, network_agent
from agents.policies.saved import ROUTED, Description
from agents.training import algorithms, recipes
from agents.training.envs import RouteEnv
from tests.support.cases import ROOT
from uav_env import InputError
from uav_env.env import UavOfdmaEnv
from uav_env.inputs.loading import load
from uav_env.simulation.options import MOVES

pytestmark = pytest.mark.slow


def first_sight(scenario, plan_values=True, **options):
    env = UavOfdmaEnv(scenario, observation="routes", **options)
    adapter = RouteAdapter(env.world, (), plan_values)
    adapter.tokens(env.reset(seed=0)[0][None])
    return adapter.features


def test_the_plan_value_is_exact_for_a_flight_that_only_hovers():
    still = uav_env.load_scenario("paper-single").replace(start=(800, 800), end=(800, 800))
    assert first_sight(still).potentials[0] == pytest.approx(50, rel=1e-4)


@pytest.mark.parametrize("plan_values", [True, False])
def test_tokens_ignore_the_compass_the_order_of_users_and_padding(plan_values):
    scenario = uav_env.load_scenario("paper-multi").replace(zones=[])
    users = [{"position": (-user.position[1], user.position[0])} for user in scenario.users[::-1]]
    turned = first_sight(scenario.replace(users=users, end=(-1000, 0)), plan_values, max_users=9)
    seen = first_sight(scenario, plan_values)
    assert turned.own == pytest.approx(seen.own, abs=1e-4)
    assert turned.goals == pytest.approx(seen.goals, abs=1e-4)
    assert turned.frames[0] == pytest.approx(seen.frames[0, ::-1] * (-1, 1), abs=1e-5)
    worth = seen.goals[:, :, GOAL.reward_there :]
    assert worth.any() == plan_values


def test_shaping_changes_an_episodes_return_by_a_constant():
    policy = Description(observation=ROUTED, width=3, layers=(), squash="clip")
    env, offsets = RouteEnv([load("paper-single")], 1, True, policy), []
    env.reset()
    for seed in range(3):
        shaped = earned = 0.0
        for action in np.random.default_rng(seed).normal(0.2, 0.3, (51, 1, 2)):
            shaped += env.step(action)[1][0]
            earned += env.last_info["throughput"][0] / env.envs.reward_scale
        offsets.append(earned - shaped)
    assert offsets == pytest.approx([first_sight("paper-single").potentials[0]] * 3, abs=1e-3)


@pytest.mark.parametrize("algo", recipes.ALGORITHMS)
def test_the_saved_policy_acts_as_the_model_does(algo):
    source = load("random-wide")
    values = recipes.hyperparameters(algo, [source], {"num_envs": 64}, [], None)
    facts = {"seed": 0, "steps": 1, "shield": True, "scenario": {}, "command": "", "versions": {}}
    settings = recipes.Settings(algo=algo, hyperparameters=values, **facts)
    model = algorithms.build(settings, [source], "cpu").learn(128)
    agent = network_agent("", algorithms.describe(settings, source), algorithms.weights_of(model))
    observations = model.env.envs.reset(seed=0)[0]
    adapter = RouteAdapter(model.env.envs.world, ())
    tokens = np.hstack([each.reshape(64, -1) for each in adapter.tokens(observations)])
    predicted = model.predict(tokens, deterministic=True)[0]
    wanted = adapter.actions(MOVES[predicted] if algo == "dqn" else ACTION_GAIN * predicted, None)
    assert agent.policy(model.env.envs)(observations) == pytest.approx(wanted, abs=1e-4)


def test_generalist_flies_a_site_and_layouts_that_it_never_saw():
    agent = agents.load_agent("generalist")
    scenarios = [uav_env.load_scenario("random-wide", 77, n) for n in range(8)]
    shares = [
        agents.fly(each, agent).flight.score / planners.plan(each, "global").flight.score
        for each in (ROOT / "examples/harbour/harbour.toml", *scenarios)
    ]
    assert shares[0] > 0.95 and np.mean(shares) > 0.96
    assert agents.fly("random-dynamic", agent).status == "feasible"


def test_each_agent_gets_the_observation_that_it_needs():
    with pytest.raises(InputError, match='needs observation="routes"'):
        agents.fly("paper-single", agents.load_agent("generalist"), observation="plain")
    old = agents.load_agent("pretrained")
    plain, routed = (agents.fly("random", old, observation=kind) for kind in ("plain", "routes"))
    assert np.array_equal(plain.flight.trajectory, routed.flight.trajectory)
