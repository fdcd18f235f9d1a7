"""A process that times jobs: it reads each as a line of JSON, and answers with another.

It runs on the packages of any commit, so it uses only their public names.
"""

import contextlib
import json
import re
import resource
import sys
import tempfile
import time
from functools import cache

import gymnasium as gym
import numpy as np

import planners
import uav_bench
import uav_env

FINAL_SHARE = 0.995  # A flight with this share of the last one's score counts as final.


@cache
def _env_and_actions(source: str, envs: int, steps: int, seed: int) -> tuple:
    if envs:
        env = gym.make_vec("UavOfdma-v0", envs, scenario=source)
    else:
        env = gym.make("UavOfdma-v0", scenario=source)
    env.reset(seed=seed)
    actions = np.random.default_rng(seed).uniform(-1, 1, (min(steps, 500), *env.action_space.shape))
    return env, list(actions.astype(np.float32))


def step(source: str, envs: int, steps: int, seed: int) -> dict:
    """Random actions, resets included, in so many `envs`, or with 0 in that of `gym.make`."""
    env, actions = _env_and_actions(source, envs, steps, seed)
    began = time.perf_counter()
    for number in range(steps):
        ended = env.step(actions[number % len(actions)])[2]
        if not envs and ended:
            env.reset()
    return {"seconds": time.perf_counter() - began}


def step_fleet(source: str, steps: int, seed: int) -> dict:
    """Random actions, resets included, in a fleet's PettingZoo env."""
    env = uav_env.parallel_env(source)
    env.reset(seed=seed)
    moves = np.random.default_rng(seed).uniform(-1, 1, (steps, len(env.agents), 2))
    actions = [dict(zip(env.agents, each, strict=True)) for each in moves]
    began = time.perf_counter()
    for action in actions:
        env.step(action)
        if not env.agents:
            env.reset()
    return {"seconds": time.perf_counter() - began}


def plan(source: str, planner: str, seed: int, episode: int) -> dict:
    """One plan. `flight_s` is when its progress first showed the final flight, or else its end."""
    scenario = uav_env.load_scenario(source, seed, episode)
    reports = []
    began = time.perf_counter()
    result = planners.plan(
        scenario, planner, progress=lambda text: reports.append((time.perf_counter(), text))
    )
    score = result.flight.score if result.flight else 0.0
    flight_s = result.seconds  # This leaves out any compiling.
    for moment, text in reports:
        best = re.search(r"best ([\d.]+)", text)
        if best and float(best[1]) >= FINAL_SHARE * score:
            flight_s = min(flight_s, moment - began)
    return {"seconds": result.seconds, "flight_s": flight_s, "score": score, "gap": result.gap}


def score(source: str) -> dict:
    """Scoring the straight flight."""
    scenario = uav_env.load_scenario(source)
    path = planners.plan(scenario, "straight").flight.trajectory
    began = time.perf_counter()
    uav_env.score(scenario, path)
    return {"seconds": time.perf_counter() - began}


def train(source: str, steps: int) -> dict:
    """All of `uav-train`, with its evaluations and its final scoring."""
    with tempfile.TemporaryDirectory() as folder:
        sys.argv = ["uav-train", "--scenario", source, "--steps", str(steps), "--out", folder]
        began = time.perf_counter()
        if uav_bench.train_command():
            raise RuntimeError("The training failed.")
        return {"seconds": time.perf_counter() - began}


def main() -> None:
    jobs = {job.__name__: job for job in (step, step_fleet, plan, score, train)}
    print("{}", flush=True)
    for line in sys.stdin:
        name, arguments = json.loads(line)
        try:
            with contextlib.redirect_stdout(sys.stderr):
                answer = jobs[name](**arguments)
        except uav_env.InputError as error:
            answer = {"refusal": str(error)}
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        answer["peak_mb"] = peak / (2**20 if sys.platform == "darwin" else 2**10)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
