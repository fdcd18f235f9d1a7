"""Interpreted kernels give the same bits as compiled ones."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import planners
import uav_env
from tests.support.marks import slow
from uav_env.basics.jit import binding, dispatch
from uav_env.problem.presets import PRESETS

pytestmark = pytest.mark.slow

AGENTS = {
    "random-wide": "generalist",
    "random-fair": "pretrained-fair",
    "random-collect": "pretrained-fair",
    "random-city": "pretrained-city",
    "random-city-hidden": "pretrained-hidden",
    "random-fleet": "pretrained-fleet",
    "random-dynamic": "pretrained-dynamic",
    "random-energy": "pretrained-energy",
}
SLOW_FOR_DC = ("random-fleet", "random-energy")


def unbound(stage, envs):
    stage._kernel(stage._arguments, envs)


def both_ways(job, monkeypatch, is_total=False):
    """Unless it `is_total`, the kernels that are always compiled in real use stay so."""
    with dispatch.compiled_only():
        compiled, call, calls = job(), dispatch.Kernel.__call__, []

    def interpreted(kernel, *arguments):
        calls.append(kernel)
        is_interpreted = is_total or kernel.interpreted_share
        return dispatch.interpret(kernel, arguments) if is_interpreted else call(kernel, *arguments)

    # A kernel that is already loaded is called without a question, unless its class steps in.
    monkeypatch.setattr(dispatch.Kernel, "__call__", interpreted)
    monkeypatch.setattr(binding.BoundKernel, "_dispatch", unbound)
    np.testing.assert_equal(job(), compiled)
    assert calls


def described(result):
    flight = result.flight
    return flight.trajectory, flight.rates, flight.score, result.history, result.upper_bound


@pytest.mark.parametrize("preset", PRESETS)
def test_an_episode_is_the_same(preset, monkeypatch):
    def episode():
        envs, rng = gym.make_vec("UavOfdma-v0", 1, scenario=preset), np.random.default_rng(0)
        steps = [envs.reset(seed=1)]
        while len(steps) == 1 or not steps[-1][2]:
            steps.append(envs.step(rng.uniform(-1, 1, envs.action_space.shape)))
        return steps

    both_ways(episode, monkeypatch)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_shipped_agent_flies_the_same(preset, monkeypatch):
    agent = agents.load_agent(AGENTS.get(preset, "pretrained"))
    both_ways(lambda: described(agents.fly(preset, agent)), monkeypatch)


@pytest.mark.parametrize(
    "preset", [*(name for name in PRESETS if name not in SLOW_FOR_DC), *slow(*SLOW_FOR_DC)]
)
def test_dc_plans_the_same(preset, monkeypatch):
    both_ways(lambda: described(planners.plan(preset, "dc")), monkeypatch)


@pytest.mark.parametrize("planner", ["global", "greedy", "mpc"])
def test_the_other_planners_do_too_on_a_short_flight(planner, monkeypatch):
    zone = {"center": (0, 60), "radius_m": 20}
    short = uav_env.load_scenario("paper-single").replace(end=(0, 120), duration_s=4, zones=[zone])
    both_ways(lambda: described(planners.plan(short, planner, gap=0.1)), monkeypatch, is_total=True)


@pytest.mark.parametrize("planner", ["global", "greedy", "mpc"])
def test_they_do_where_energy_counts(planner, monkeypatch):
    changes = {"end": (0, 50), "duration_s": 3, "max_speed_mps": 25, "kind": "energy-efficiency"}
    short = uav_env.load_scenario("paper-single").replace(battery_wh=0.14, **changes)
    both_ways(lambda: described(planners.plan(short, planner, gap=0.1)), monkeypatch, is_total=True)
