import gymnasium as gym
import numpy as np
import pytest
from scipy.ndimage import maximum_filter

import agents
import planners
import uav_env
from agents.features import value_map
from agents.features.value_map import POINTS, SIDE
from tests.support.hidden_cities import SMALL
from uav_env.basics.records import dtype_of

pytestmark = pytest.mark.slow


def test_the_search_is_dynamic_programming_over_an_octagon():
    rng, octagon = np.random.default_rng(0), np.abs(np.mgrid[-4:5, -4:5]).sum(axis=0) <= 6
    rewards, last = rng.integers(0, 4096, (2, SIDE, SIDE), np.int32)
    walls = np.pad(np.zeros((SIDE - 4, SIDE - 4), np.int32), 2, constant_values=10**6)
    terrain = value_map.Terrain(walls.ravel(), last.ravel(), *np.zeros((2, POINTS), np.int32))
    values, truth = np.empty(POINTS, np.int32), last
    lattice = np.array([(0, 0, 1, 1)], dtype_of(value_map.Lattice))[0]
    value_map.search(rewards.ravel(), 5, lattice, terrain, values)
    for _ in range(4):
        truth = maximum_filter(truth + rewards - walls, footprint=octagon)
    assert np.array_equal(values.reshape(SIDE, SIDE)[2:-2, 2:-2], truth[2:-2, 2:-2])


def test_it_forgets_between_episodes_and_keeps_envs_apart():
    agent, envs = (
        agents.load_agent("pretrained-hidden"),
        gym.make_vec("UavOfdma-v0", 3, scenario=SMALL),
    )
    policy, observations, paths = agent.policy(envs), envs.reset(seed=7)[0], []
    for _ in range(2 * SMALL.flight.slots + 1):
        observations, *_, info = envs.step(policy(observations))
        paths.append(info["position"])
    alone = agents.fly(SMALL.draw(9, 1), agent).flight.trajectory
    assert np.array(paths)[-len(alone) :, 2] == pytest.approx(alone, abs=1e-3)
    with pytest.raises(uav_env.InputError, match="takes 3 of"):
        policy(observations[0])


def test_it_says_where_it_cannot_fly():
    agent = agents.load_agent("pretrained-hidden")
    assert agents.fly(SMALL.draw(0).replace(known=True), agent).status == "feasible"
    with pytest.raises(uav_env.InputError, match="hidden city"):
        agents.fly("random", agent)
    uavs = [{"start": (x, 0), "end": (x, 150)} for x in (0, 170)]
    with pytest.raises(uav_env.InputError, match="this is a fleet"):
        agents.fly(SMALL.draw(0).replace(fleet={"uavs": uavs}), agent)


def test_it_flies_round_a_wall_to_its_user():
    wall = {"polygon": [(100, -150), (102, -150), (102, 300), (100, 300)]}
    user = {"position": (230, 58), "min_rate": 0}
    city = SMALL.draw(0).replace(zones=[wall], users=[user], duration_s=160)
    flight = agents.fly(city, agents.load_agent("pretrained-hidden")).flight
    assert flight.score > 0.9 * planners.plan(city, "global").flight.score


@pytest.mark.parametrize(
    ("family", "agent", "least"),
    [
        ("random-city-hidden", "pretrained-hidden", 0.94),
        ("random-city", "pretrained-city-v2", 0.95),
        ("random-fair", "pretrained-fair-v2", 0.9),
    ],
)
def test_the_agents_that_choose_come_near_the_optimum(family, agent, least):
    layouts = [uav_env.load_scenario(family, 2000, n) for n in range(12)]
    ours = [agents.fly(each, agents.load_agent(agent)).flight.score for each in layouts]
    best = [planners.plan(each, "global", gap=0.2).flight.score for each in layouts]
    assert np.mean(np.divide(ours, best)) > least
