import gymnasium as gym
import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.mpc.controller import Controller
from planners.optimum.separable.branch_and_bound import BranchAndBound
from tests.oracles.brute_force import best_sum_rate
from tests.support.layouts import tiny_layout
from tests.support.scenarios import ROUGH
from uav_env.basics.clock import Deadline


@pytest.mark.parametrize("method", ["mpc", "pretrained-dynamic"])
def test_later_draws_change_no_earlier_action(method):
    scenario = uav_env.load_scenario("random-dynamic", 2)

    def actions(switch):
        env = gym.make("UavOfdma-v0", scenario=scenario)
        policy = (
            Controller(scenario, env.unwrapped.observation_layout).act
            if method == "mpc"
            else agents.load_agent(method).policy(env)
        )
        observation, taken = env.reset()[0], []
        for slot in range(22):
            taken.append(policy(observation))
            env.unwrapped.world.state.core.episodes["draws"] += switch and slot == 14
            observation = env.step(taken[-1])[0]
        return np.array(taken)

    a, b = actions(False), actions(True)
    assert np.array_equal(a[:15], b[:15])
    assert not np.array_equal(a, b)


def test_only_hindsight_sees_where_a_track_will_turn():
    def scenario(x):
        track = {"user": "car", "points": [(0, 300, 400), (12, 300, 460), (30, x, 460)]}
        user = {"name": "car", "position": (300, 400), "min_rate": 0}
        return uav_env.Scenario(
            users=[user], mobility={"model": "tracks", "tracks": [track]}, flight={"duration_s": 30}
        )

    for name, same in (("mpc", 14), ("dc", 31), ("detour", 31)):
        a, b = (planners.plan(scenario(x), name) for x in (-200, 700))
        assert (
            np.array_equal(a.flight.trajectory[:same], b.flight.trajectory[:same]),
            a.hindsight,
        ) == (True, False)
    a, b = (planners.plan(scenario(x), "global") for x in (-200, 700))
    assert (np.array_equal(a.flight.trajectory[:14], b.flight.trajectory[:14]), a.hindsight) == (
        False,
        True,
    )


@pytest.mark.slow
def test_methods_rank_under_the_hindsight_bound():
    agent, scores = agents.load_agent("pretrained-dynamic"), []
    for episode in range(4):
        scenario = uav_env.load_scenario("random-dynamic", 9, episode)
        best, *others = (planners.plan(scenario, name) for name in ("global", "dc", "mpc"))
        others.append(agents.fly(scenario, agent))
        assert all(0 < each.flight.score <= best.upper_bound for each in (best, *others))
        assert best.gap <= 0.01
        scores.append([each.flight.score / best.flight.score for each in others])
    dc, mpc, learned = np.mean(scores, axis=0)
    assert dc + 0.1 < min(mpc, learned) > 0.88


def test_brute_force_never_beats_the_hindsight_bound():
    flown = 0
    for seed in range(25):
        scenario = tiny_layout(seed).replace(**ROUGH).drawn(seed)
        search, truth = (
            BranchAndBound(scenario, Deadline(None), print).run(0.002, 10_000),
            best_sum_rate(scenario),
        )
        flown += truth > 0
        assert not truth or 0.998 * truth <= search.best.score <= search.bound >= truth
    assert flown > 15


def test_the_table_labels_hindsight_and_agents_must_fit(evaluate):
    code, out, _ = evaluate(
        "--scenario",
        "random-dynamic",
        "--planner",
        "global",
        "--agent",
        "pretrained",
        "--plot",
        "a.png",
    )
    assert (code, "global (hindsight)" in out, "outage" in out) == (0, True, True)
    code, _, err = evaluate("--agent", "pretrained-dynamic")
    assert (code, "needs movement" in err) == (2, True)
