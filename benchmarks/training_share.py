"""How much of PPO's wall time the environment and its adapter take."""

import time

from agents import algorithms, recipes
from uav_env.inputs.loading import load


def env_share(scenario: str, steps: int = 200_000) -> float:
    source = load(scenario)
    values = recipes.hyperparameters("ppo", source, {}, [])
    settings = recipes.Settings(
        algo="ppo",
        seed=0,
        steps=steps,
        shield=True,
        hyperparameters=values,
        scenario={},
        command="",
        versions={},
    )
    model = algorithms.build(settings, source, "cpu")
    model.learn(1)  # Loads the kernels.
    step, spent = model.env.step, []

    def timed(actions):
        began = time.perf_counter()
        result = step(actions)
        spent.append(time.perf_counter() - began)
        return result

    model.env.step = timed
    began = time.perf_counter()
    model.learn(steps)
    return sum(spent) / (time.perf_counter() - began)


if __name__ == "__main__":
    for name in ("paper-single", "random"):
        print(f"{name}: {env_share(name):.1%}")
