"""Short ways to make an environment and play an episode in it."""

import gymnasium as gym
import numpy as np


def make(scenario="paper-single", **options):
    return gym.make("UavOfdma-v0", scenario=scenario, **options)


def play(env, actions, seed=None):
    env.reset(seed=seed)
    return [env.step(np.asarray(action, np.float32)) for action in actions]


def play_fleet(env, seed):
    rng, total = np.random.default_rng(seed), 0.0
    _, infos = env.reset(seed=seed)
    while env.agents:
        moves = {a: (400 - infos[a]["position"]) / 300 + rng.normal(0, 0.5, 2) for a in env.agents}
        observations, rewards, _, _, infos = env.step(moves)
        assert len(set(rewards.values())) == 1
        assert all(env.observation_space(a).contains(o) for a, o in observations.items())
        total += rewards["uav_0"]
    return total, infos
