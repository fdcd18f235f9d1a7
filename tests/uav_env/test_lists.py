"""An env that is given a list plays each member exactly as that member's own env does."""

import copy
import json
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from tests.support.marks import mostly_slow
from uav_env import InputError, load_family, load_scenario

WALL = {"polygon": [(-30, 99), (20, 99), (20, 100), (-30, 100)]}


def unlike(family, **changes):
    """Three layouts that differ in their users, zones, course, duration and radio."""
    base = load_family(family).replace(**changes)
    return [
        base.replace(users=2).draw(1).replace(zones=[WALL], power_dbm=base.radio.power_dbm + 3),
        base.replace(users=4, duration_s=base.flight.duration_s + 10, subcarriers=24).draw(2),
        base.replace(users=3, altitude_m=90).draw(3),
    ]


LISTS = {
    "plain": lambda: [*unlike("random"), load_scenario("paper-single").replace(end=(300, 0))],
    "fair": lambda: [*unlike("random-fair"), load_scenario("random-collect")],
    "families": lambda: ["random", "random-wide", "paper-single"],
    "energy": lambda: unlike("random-energy", battery_wh=6),
    "moving": lambda: unlike("random-dynamic", power="water-filling"),
    "city": lambda: unlike("random-city"),
}


def episode(env, actions, **reset):
    steps = [env.reset(**reset)]
    while len(steps) == 1 or not steps[-1][2]:
        steps.append(env.step(actions[len(steps) - 1]))
    return steps


@pytest.mark.parametrize("shield", [True, "arrival"])
@pytest.mark.parametrize("kind", mostly_slow(list(LISTS), quick=2))
def test_each_episode_is_that_of_its_members_own_env(kind, shield):
    env = gym.make("UavOfdma-v0", scenario=LISTS[kind](), shield=shield).unwrapped
    layout = env.observation_layout
    rows = {"max_users": layout.user_rows, "max_zones": layout.zone_rows}
    actions = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    for number in range(10):
        ours = episode(env, actions, seed=3, options={"episode": number})
        member = env.world.members[env.world.chosen[0]].source
        alone = gym.make("UavOfdma-v0", scenario=member, shield=shield, **rows).unwrapped
        theirs = episode(alone, actions, seed=3, options={"episode": number})
        for mine, other in zip(ours, theirs, strict=True):
            np.testing.assert_equal(mine[:-1], other[:-1])
            assert mine[0] in env.observation_space
            assert not mine[-1]["rates"][len(other[-1]["rates"]) :].any()
        assert (env.scenario, env.reward_scale) == (alone.scenario, alone.reward_scale)
        assert ours[-1][-1]["score"] == pytest.approx(env.flight().score)


@pytest.mark.parametrize("kind", mostly_slow(list(LISTS), quick=1))
def test_the_vector_env_plays_a_list_as_single_envs_do(kind):
    made = [
        gym.make_vec("UavOfdma-v0", 5, mode, scenario=LISTS[kind]())
        for mode in ("vector_entry_point", "sync")
    ]
    np.testing.assert_equal(*(envs.reset(seed=4) for envs in made))
    for actions in np.random.default_rng(0).uniform(-1, 1, (200, 5, 2)):
        np.testing.assert_equal(*(envs.step(actions) for envs in made))


def test_the_seed_draws_evenly_from_a_suite():
    envs = gym.make_vec("UavOfdma-v0", 4000, scenario="SUITE-V1")
    assert envs.observation_layout.user_rows == 50
    drawn = []
    for seed in (0, 0, 4000):
        envs.reset(seed=seed)
        drawn.append(envs.world.chosen.tolist())
    counts = Counter(drawn[0])
    assert drawn[0] == drawn[1] != drawn[2]
    assert len(counts) == 100
    assert sum((count - 40) ** 2 / 40 for count in counts.values()) < 150  # χ² with 99 degrees


def test_a_list_can_be_copied_and_made_again_from_its_spec():
    env = gym.make("UavOfdma-v0", scenario=LISTS["plain"]())
    env.reset(seed=1)
    env.step([1, 0])
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    again.reset(seed=1)
    again.step([1, 0])
    copies = [env, again, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    futures = [[each.step([0, 1]), each.reset(), each.step([1, 1])] for each in copies]
    np.testing.assert_equal(futures[1:], [futures[0]] * 3)
    assert len(json.loads(env.spec.to_json())["kwargs"]["scenario"]) == 4


@pytest.mark.slow
def test_a_fleet_plays_a_suite_with_discrete_actions():
    env = uav_env.parallel_env("suite-fleet-v1", actions="discrete")
    names = set()
    for seed in range(4):
        env.reset(seed=seed)
        while env.agents:
            infos = env.step({each: env.action_space(each).sample() for each in env.agents})[4]
        assert infos["uav_1"]["score"] == pytest.approx(env.flight().score)
        names.add(env.scenario.name)
    assert len(names) > 1


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (["paper-single", "random-fair"], "paper-single and random-fair has the block 'progress'"),
        (["random-energy", "random"], "block 'battery'"),
        (["random", "random-fleet"], "one kind of action.*random has 1 and random-fleet has 3"),
        ([], "no scenario"),
        (["random", ["random"]], "not list"),
        (["paper-single"] * 10_001, "10,000 scenarios at most"),
    ],
)
def test_a_list_that_one_env_cannot_play_is_refused(scenario, words):
    with pytest.raises(InputError, match=words):
        gym.make_vec("UavOfdma-v0", 2, scenario=scenario)


def test_a_family_is_loaded_as_one(tmp_path):
    (tmp_path / "f.toml").write_text("[random]\nusers = 3")
    assert load_family(tmp_path / "f.toml").draw(4, 2) == load_scenario(tmp_path / "f.toml", 4, 2)
    with pytest.raises(InputError, match="one scenario"):
        load_family("paper-single")


def test_a_lone_uav_and_a_fleet_of_one_differ_by_a_block():
    lone = load_scenario("paper-single")
    fleet = lone.replace(fleet={"uavs": [{"start": (0, 0), "end": (0, 1000)}]})
    with pytest.raises(InputError, match="block 'fleet'"):
        gym.make_vec("UavOfdma-v0", 2, scenario=[lone, fleet])
