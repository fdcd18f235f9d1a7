"""Time for each decision of mpc and the agent, and hindsight's cost against a still world's."""

import time

import gymnasium as gym
import numpy as np

import agents
import planners
import uav_env
from benchmarks.measure import in_fresh_process
from planners.mpc.controller import Controller

EPISODES = 20


def _decisions(scenario: uav_env.Scenario, agent: agents.Agent | None) -> list[float]:
    env = gym.make("UavOfdma-v0", scenario=scenario)
    policy = (
        agent.policy(env) if agent else Controller(scenario, env.unwrapped.observation_layout).act
    )
    observation, seconds = env.reset()[0], []
    policy(observation)
    for _ in range(scenario.flight.slots):
        began = time.perf_counter()
        action = policy(observation)
        seconds.append(time.perf_counter() - began)
        observation = env.step(action)[0]
    return seconds


def _global(name: str) -> tuple[float, float]:
    planners.plan(name, "global")
    results = [planners.plan(uav_env.load_scenario(name, 0, n), "global") for n in range(EPISODES)]
    return sum(result.seconds for result in results), max(result.gap for result in results)


def main() -> None:
    (still, _), _ = in_fresh_process(_global, "random")
    (changing, gap), peak = in_fresh_process(_global, "random-dynamic")
    print(f"hindsight: {changing / still:.1f}x the time, widest gap {gap:.2%}, {peak:.0f} MB")
    agent, mpc, learned = agents.load_agent("pretrained-dynamic"), [], []
    for episode in range(EPISODES):
        scenario = uav_env.load_scenario("random-dynamic", 0, episode)
        mpc += _decisions(scenario, None)
        learned += _decisions(scenario, agent)
    print(f"mpc: mean {np.mean(mpc):.3f} s, longest {max(mpc):.3f} s, in slots of 1 s")
    ratio = np.mean(mpc) / np.mean(learned)
    print(f"agent: mean {1e6 * np.mean(learned):.0f} µs, 1/{ratio:.0f} of mpc's")


if __name__ == "__main__":
    main()
