"""How much of PPO's wall time the environment and its adapter take."""

import time

from agents.training import algorithms, recipes
from uav_env.inputs.loading import load


def env_share(scenario: str, steps: int = 200_000) -> dict[str, float]:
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
    spent = dict.fromkeys(("env", "env and adapter"), 0.0)

    def timed(step, part):
        def run(actions):
            began = time.perf_counter()
            result = step(actions)
            spent[part] += time.perf_counter() - began
            return result

        return run

    model.env.envs.step = timed(model.env.envs.step, "env")
    model.env.step = timed(model.env.step, "env and adapter")
    began = time.perf_counter()
    model.learn(steps)
    return {part: seconds / (time.perf_counter() - began) for part, seconds in spent.items()}


if __name__ == "__main__":
    for name in ("paper-single", "random", "random-wide"):
        print(name, *(f"{part} {share:.1%}" for part, share in env_share(name).items()), sep=", ")
