"""The environment's step rate against CartPole's, resets included."""

from collections.abc import Callable

import gymnasium as gym

import uav_env  # noqa: F401
from benchmarks.measure import best_seconds

STEPS = 20_000
ENVS, ROUNDS = 1024, 510


def _solver(env: gym.Env) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(STEPS)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector_stepper(envs: gym.vector.VectorEnv) -> Callable[[], None]:
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(ROUNDS)]

    def run() -> None:
        for each in actions:
            envs.step(each)

    return run


def main() -> None:
    envs = gym.make("CartPole-v1"), gym.make("UavOfdma-v0", scenario="paper-multi")
    theirs, ours = best_seconds(*map(_solver, envs))
    print(f"gym.make: {STEPS / ours:,.0f} steps/s, {theirs / ours:.2f}x CartPole-v1")
    many = [gym.make_vec("CartPole-v1", ENVS), gym.make_vec("UavOfdma-v0", ENVS, scenario="random")]
    many.append(gym.make_vec("UavOfdma-v0", ENVS, scenario="random-dynamic"))
    theirs, ours, changing = best_seconds(*map(vector_stepper, many), rounds=9)
    print(f"gym.make_vec: {ENVS * ROUNDS / ours:,.0f} steps/s, {theirs / ours:.2f}x CartPole-v1")
    print(f"gym.make_vec on random-dynamic: {ours / changing:.2f}x its rate on random")


if __name__ == "__main__":
    main()
