import pickle

import gymnasium as gym
import numpy as np
import pytest

from tests.support.layouts import snapped_city
from uav_env.channel.blockage import excess_gain, excess_gain_behind
from uav_env.inputs.loading import load
from uav_env.observation.line_of_sight import PROBES
from uav_env.service.slot import fixed_along

pytestmark = pytest.mark.slow

CHANGING = {"mobility": {"model": "gauss-markov"}, "shadowing_db": 3}


@pytest.mark.parametrize("changes", [{}, CHANGING, {"kind": "max-min"}, "map"])
def test_the_envs_agree_with_the_scorer_and_show_who_is_in_sight(changes, gain_map):
    source = gain_map(1, slots=8)[0] if changes == "map" else load("random-city").replace(**changes)
    source, count = source.replace(allow_outages=True), 3 if changes == "map" else 5
    many = gym.make_vec("UavOfdma-v0", 3, scenario=source, max_users=6)
    many = pickle.loads(pickle.dumps(many))
    env = gym.make("UavOfdma-v0", scenario=source, max_users=6).unwrapped
    many.reset(seed=4)
    env.reset(seed=6)
    scenario, rng, total, seen = env.scenario, np.random.default_rng(0), 0.0, []
    for _ in range(source.flight.slots):
        actions = rng.uniform(-0.5, 1, (3, 2))
        observation, reward, _, _, info = env.step(actions[2])
        assert np.array_equal(many.step(actions)[0][2], observation)
        assert observation in env.observation_space
        total += reward
        seen.append((observation, info["position"]))
    flight = env.flight()
    assert total * env.reward_scale == pytest.approx(flight.score) and flight.score > 0
    free = scenario.replace(channel={}, mobility={}).link
    for (observation, here), places in zip(seen, flight.user_positions[1:], strict=True):
        clear = env.observation_layout["line_of_sight"].read(observation)
        users = np.column_stack([places, np.zeros(count)])[None]
        points = here + scenario.flight.step_m * np.array(PROBES)
        real, ideal = (
            2 ** fixed_along(points, users, link)[0] - 1 for link in (scenario.link, free)
        )
        shown = (
            observation[9 : 9 + 6 * count].reshape(count, 6)[:, 1:3] * scenario.flight.range_m / 5
        )
        order = np.linalg.norm((here + shown)[:, None] - places, axis=2).argmin(axis=1)
        assert clear[:count] == pytest.approx((real / ideal).T[order].clip(max=16), rel=1e-5)
        assert not clear[count:].any()


@pytest.mark.parametrize("seed", range(6))
def test_a_suspected_wall_changes_no_link(seed):
    """These cities' corners and users lie on a grid, so many links graze a wall or end on one."""
    scenario, rng = snapped_city(seed), np.random.default_rng(seed)
    blockage, users = scenario.link.blockage, scenario.user_table()
    index = blockage.building_index
    for x, y in np.vstack([index.walls[:8, :2], 5.0 * rng.integers(-20, 20, (8, 2))]):
        truth = excess_gain(blockage, x, y, users, 0)
        for b in range(len(index.circles)):
            for wall in range(*index.first_walls[b : b + 2]):
                assert excess_gain_behind((b, wall), blockage, x, y, users, 0)[0] == truth
