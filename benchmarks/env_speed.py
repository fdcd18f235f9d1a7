"""The environment's step rate against CartPole's, resets included."""

from collections.abc import Callable

import gymnasium as gym

import uav_env  # noqa: F401
from benchmarks.measure import best_seconds

STEPS = 20_000


def _stepper(env: gym.Env) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(STEPS)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def main() -> None:
    envs = gym.make("CartPole-v1"), gym.make("UavOfdma-v0", scenario="paper-multi")
    theirs, ours = best_seconds(*map(_stepper, envs))
    print(f"gym.make: {STEPS / ours:,.0f} steps/s, {theirs / ours:.2f}x CartPole-v1")


if __name__ == "__main__":
    main()
