"""Speeds that the survey doesn't show. All kernels are compiled first."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import gymnasium as gym
import numpy as np

import agents
import planners
import uav_env
from agents.training import algorithms, recipes
from benchmarks.measure import best_seconds, in_fresh_process
from benchmarks.parts import Rows, measured, run_parts
from benchmarks.trees import ROOT
from planners.mpc.controller import Controller
from planners.optimum.separable import forward_backward
from uav_env.basics import teamwork
from uav_env.basics.jit import leaf, vectorised
from uav_env.basics.jit.dispatch import compiled_only
from uav_env.belief.city_belief import belief_for
from uav_env.inputs.loading import load_all

ENVS = 1024
_POOL = ThreadPoolExecutor(1)


def _stepper(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """A function that takes so many random steps, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    resets_itself = isinstance(env, gym.vector.VectorEnv)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not resets_itself and (terminated or truncated):
                env.reset()

    return run


def decision_times(scenario: uav_env.Scenario, policy_for: Callable) -> list[float]:
    """The seconds of each decision in one episode of `policy_for(env)`."""
    env = gym.make("UavOfdma-v0", scenario=scenario)
    policy = policy_for(env)
    observation = env.reset()[0]
    seconds = []
    for _ in range(scenario.flight.slots):
        began = time.perf_counter()
        action = policy(observation)
        seconds.append(time.perf_counter() - began)
        observation = env.step(action)[0]
    return seconds


def mpc_policy(env: gym.Env) -> Callable:
    """The controller of `mpc`, as a policy."""
    scenario = env.unwrapped.scenario
    return Controller(scenario.blind(), env.unwrapped.observation_layout, belief_for(scenario)).act


def steps(is_quick: bool) -> Rows:
    """The envs against CartPole's, and the time for a decision in a changing world."""
    count = 100 if is_quick else 20_000
    envs = gym.make("CartPole-v1"), gym.make("UavOfdma-v0", scenario="paper-multi")
    theirs, ours = best_seconds(*(_stepper(env, count) for env in envs))
    label = "Steps a second through `gym.make` on `paper-multi`, over `CartPole-v1`'s"
    yield measured(label, f"{theirs / ours:.1f}×")
    count = 10 if is_quick else 510
    envs = gym.make_vec("CartPole-v1", ENVS), gym.make_vec("UavOfdma-v0", ENVS, scenario="random")
    theirs, ours = best_seconds(*(_stepper(env, count) for env in envs), rounds=9)
    rate = ENVS * count / ours
    yield measured(f"Steps a second of {ENVS:,} envs on `random`", f"{rate / 1e6:.1f} million")
    yield measured("That over the rate of `CartPole-v1`'s vector env", f"{theirs / ours:.2f}×")
    envs = (gym.make_vec("UavOfdma-v0", ENVS, scenario=each) for each in ("random", "suite-v1"))
    family, listed = best_seconds(*(_stepper(env, count) for env in envs), rounds=3)
    yield measured("Their rate on `suite-v1`, over that on `random`", f"{family / listed:.2f}×")

    # The first layout only loads the kernels.
    layouts = [uav_env.load_scenario("random-dynamic", 0, n) for n in range(2 if is_quick else 21)]
    mpc, learned = (
        np.array([decision_times(each, policy_for) for each in layouts])[1:]
        for policy_for in (mpc_policy, agents.load_agent("pretrained-dynamic").policy)
    )
    yield measured("`mpc`'s mean decision on `random-dynamic`", f"{1e3 * mpc.mean():.0f} ms")
    yield measured("Its longest, in slots of 1 s", f"{1e3 * mpc.max():.0f} ms")
    yield measured("`pretrained-dynamic`'s mean decision", f"{1e6 * learned.mean():.0f} µs")


def _env_share(scenario: str, count: int) -> float:
    sources = load_all(scenario)
    settings = recipes.Settings(
        algo="ppo",
        seed=0,
        steps=count,
        shield=True,
        hyperparameters=recipes.hyperparameters("ppo", sources, {}, [], None),
        scenario={},
        command="",
        versions={},
    )
    model = algorithms.build(settings, sources, "cpu")
    model.learn(1)  # This loads the kernels.
    step = model.env.step
    spent = []

    def timed_step(actions):
        began = time.perf_counter()
        result = step(actions)
        spent.append(time.perf_counter() - began)
        return result

    model.env.step = timed_step
    began = time.perf_counter()
    model.learn(count)
    return sum(spent) / (time.perf_counter() - began)


def training(is_quick: bool) -> Rows:
    """How much of PPO's wall time the env and the agent's features take."""
    for name in ("paper-single", "random", "random-wide")[: 1 if is_quick else None]:
        share = _env_share(name, 1 if is_quick else 200_000)
        yield {"Scenario": f"`{name}`", "Part of PPO's time": f"{share:.1%}"}


def resuming(is_quick: bool) -> Rows:
    """Resuming a run of 10,000 cheap flights, against flying it."""

    def seconds(*flags: str) -> float:
        command = [sys.executable, "evaluate.py", *flags]
        run = partial(subprocess.run, command, check=True, capture_output=True, cwd=ROOT)
        return best_seconds(run, rounds=1)[0]

    with tempfile.TemporaryDirectory() as out:
        work = "--planner straight --scenario random --no-reference --episodes"
        flying = seconds(*work.split(), "50" if is_quick else "10000", "--out", out)
        finished = seconds("--resume", out)
        next(Path(out, "flights").iterdir()).unlink()
        unfinished = seconds("--resume", out)
    yield measured("Flying `straight` on 10,000 layouts, with `--out`", f"{flying:.0f} s")
    yield measured("Resuming the finished run, over that", f"{finished / flying:.2f}×")
    yield measured("The same with one flight missing", f"{unfinished / flying:.2f}×")


def _in_halves(kernels, items, is_helped):
    """A plain thread pool."""
    if not is_helped:
        return _alone(kernels, items, False)
    later = _POOL.submit(_alone, kernels, items[len(items) // 2 :], False)
    _alone(kernels, items[: len(items) // 2], False)
    return later.result()


def _alone(kernels, items, is_helped):
    teamwork.share(kernels, items, False)


def _stepping_s(run, share):
    with patch("uav_env.simulation.world.share", share):
        return best_seconds(run, rounds=1)[0]


@leaf
def _squared_gap(offset, target, source, pair):
    apart = np.float32(pair.target_cell_m) * np.float32(target - 1.5) + np.float32(offset)
    apart -= np.float32(pair.source_cell_m) * np.float32(source - 1.5)
    return max(abs(apart) - np.float32(pair.halves_m), np.float32(0)) ** 2


@leaf
def _relax_in_loops(best, values, pair):
    reach = np.float32(pair.reach_m)
    lowest = np.int32(2**31 - 1)
    for target in range(16):
        top = best[target]
        for source in range(16):
            room = reach * reach - _squared_gap(pair.dy, target >> 2, source >> 2, pair)
            is_near = _squared_gap(pair.dx, target & 3, source & 3, pair) <= room
            top = max(top, values[source] if is_near else np.int32(-1))
        best[target] = top
        lowest = min(lowest, top)
    return lowest


def _global_s(in_loops: bool, layouts: int) -> float:
    if in_loops:
        forward_backward.relax_cells = _relax_in_loops
        # Kernels are compiled without LLVM's loop vectoriser, and plain loops need it to compete.
        vectorised(forward_backward._sweep)
    scenarios = [uav_env.load_scenario("random", 0, n) for n in range(layouts + 1)]
    with compiled_only():
        seconds = [planners.plan(each, "global").seconds for each in scenarios]
    return sum(seconds[1:])  # The first layout only loads the kernels.


def llvm(is_quick: bool) -> Rows:
    """What the two pieces of hand-written LLVM code gain over their plain alternatives."""
    run = _stepper(gym.make_vec("UavOfdma-v0", ENVS, scenario="random"), 10 if is_quick else 510)
    ways = teamwork.share, _in_halves, _alone
    times = np.array(
        [[_stepping_s(run, way) for way in ways] for _ in range(3 if is_quick else 50)]
    )
    _, pool, alone = np.median(times / times[:, :1], axis=0)
    yield measured(f"Time of {ENVS:,} envs with a thread pool, over work stealing", f"{pool:.2f}×")
    yield measured("Their time on one core, over work stealing", f"{alone:.2f}×")
    ratios = []
    for _ in range(1 if is_quick else 5):
        in_lanes, in_loops = (
            in_fresh_process(_global_s, way, 1 if is_quick else 25)[0] for way in (False, True)
        )
        ratios.append(in_loops / in_lanes)
    label = "`global`'s time with plain loops that LLVM vectorises, over formulas on lanes"
    yield measured(label, f"{median(ratios):.2f}×")


if __name__ == "__main__":
    with compiled_only():
        run_parts(steps, training, resuming, llvm)
