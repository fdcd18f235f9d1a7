"""The objectives in the scorer and the env."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import uav_env
from tests.support.cases import case
from tests.support.layouts import with_objective
from tests.support.scenarios import FAIR, MULTI
from uav_env import InputError
from uav_env.env import UavOfdmaEnv
from uav_env.observation.progress import PROGRESS_ROW

MAX_MIN = uav_env.load_scenario(case("fair/max-min-0"))


@given(st.sampled_from(FAIR), st.integers(0, 10**6))
def test_no_score_is_above_the_line_of_any_weights(kind, seed):
    utility, rng = with_objective(MULTI, kind, seed).utility, np.random.default_rng(seed)
    weights, totals = rng.uniform(1e-4, 1, 5), rng.uniform(0, 2000, 5)
    offset, slope = utility.linear_bound(weights)
    assert utility.of(totals) <= offset + slope * weights @ totals


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kind": "max-mean"}, "sum-rate, max-min, proportional-fair, collect"),
        ({"kind": "collect"}, r"users\[1\] has no data_mbit"),
        ({"kind": "Max-Min", "slot_s": 0.01, "users": [{"position": (0, 0)}] * 50}, "200,000"),
    ],
)
def test_bad_objectives_are_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        MULTI.replace(**changes)


@pytest.mark.parametrize("weights", ["scheduler", "agent"])
@pytest.mark.parametrize("kind", FAIR)
def test_a_return_is_proportional_to_the_score_in_both_envs(kind, weights):
    for source in (MULTI.replace(power_dbm=25), uav_env.load_scenario("random-dynamic", 1)):
        options = {"scenario": with_objective(source, kind, 0), "weights": weights, "max_users": 6}
        env, envs = UavOfdmaEnv(**options), gym.make_vec("UavOfdma-v0", 2, **options)
        env.action_space.seed(0), envs.reset(seed=0)
        for _ in range(2):
            env.reset(seed=0)
            total = 0.0
            for _ in range(50):
                observation, reward, *_ = env.step(action := env.action_space.sample())
                many = envs.step(np.array([action, action]))
                assert np.array_equal(many[0][1], observation) and many[1][1] == reward
                total += reward
            envs.step(envs.action_space.sample())
            flight = env.flight()
            assert total * env.reward_scale == pytest.approx(flight.score) and flight.score > 0
            shown = observation[-18:].reshape(6, 3)[:5, PROGRESS_ROW.total]
            assert np.sort(shown) / shown.sum() == pytest.approx(
                np.sort(flight.totals) / flight.totals.sum(), abs=1e-6
            )


def test_an_agents_weights_follow_the_observations_rows():
    env = UavOfdmaEnv(MAX_MIN, weights="agent")
    env.reset(seed=0)
    farthest = np.linalg.norm(MAX_MIN.user_table()[:, :2], axis=1).argmax()
    assert env.step([0, 0, -1, -1, -1, -1, 1])[4]["allocation"][farthest] == 16
    with pytest.raises(InputError, match="7 finite numbers"):
        env.step([0, 0])
    with pytest.raises(InputError, match="other than sum-rate"):
        UavOfdmaEnv(MULTI, weights="agent")


def test_the_scheduler_evens_out_users_who_are_alike():
    users = [{"position": place, "min_rate": 0} for place in ((30, 0), (0, 31), (-32, 0))]
    for kind in ("max-min", "proportional-fair"):
        env = UavOfdmaEnv(
            MAX_MIN.replace(users=users, zones=[], end=(0, 0), kind=kind, duration_s=60)
        )
        env.reset(seed=0)
        assert sum(env.step((0, 0))[4]["allocation"] for _ in range(60)).tolist() == [320] * 3


def test_gymnasium_accepts_the_env():
    env = gym.make("UavOfdma-v0", scenario="random-collect", weights="agent")
    check_env(env.unwrapped, skip_render_check=True)
    env = gym.make("UavOfdma-v0", scenario="random-collect", render_mode="rgb_array")
    env.reset(seed=0), env.step((0.0, 1.0))
    assert env.render().shape == (640, 960, 3)


def test_results_carry_the_unit_and_replay_to_the_same_scores(evaluate, tmp_path):
    methods = "--planner", "greedy", "detour", "--scenario", case("fair/collect-3")
    code, out, _ = evaluate(*methods, "--json")
    (tmp_path / "saved.json").write_text(out)
    rows = json.loads(out)["results"]
    assert code == 0 and rows[0]["unit"] == "Mbit"
    assert rows[0]["score"] == pytest.approx(np.minimum(np.divide(rows[0]["totals"], 8), 160).sum())
    assert json.loads(evaluate("--replay", "saved.json", "--json")[1])["results"] == rows
    out = evaluate("--replay", "saved.json", "--plot", "a.png")[1]
    assert "the users get" in out and "Mbit" in out and (tmp_path / "a.png").exists()
