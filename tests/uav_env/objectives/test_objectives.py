"""The objectives in the scorer and the env."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import uav_bench
import uav_env
from planners.paths import straight_line
from tests.oracles.closed_forms import by_definition
from tests.oracles.milp import milp_best
from tests.support.cases import case
from tests.support.layouts import tiny_layout, with_objective
from tests.support.scenarios import FAIR, MULTI
from uav_env import InputError
from uav_env.env import UavOfdmaEnv
from uav_env.episode.progress import PROGRESS_ROW

MAX_MIN = uav_env.load_scenario(case("fair/max-min-0"))


@pytest.mark.parametrize("kind", FAIR)
def test_a_paths_allocation_is_as_good_as_a_milps(kind):
    layouts = [tiny_layout(seed) for seed in range(30)]
    layouts += [uav_env.load_scenario("random", 3, n).replace(slot_s=5.0 - 3 * n) for n in range(2)]
    checked = 0
    for seed, layout in enumerate(layouts):
        scenario = with_objective(layout.replace(zones=[], max_speed_mps=200), kind, seed)
        flight = uav_env.score(scenario, path := straight_line(scenario))
        if flight.feasible:
            checked += 1
            assert flight.score == pytest.approx(by_definition(scenario, flight.rates.sum(axis=0)))
            assert flight.score >= 0.995 * milp_best(scenario, path)
            assert uav_env.score(scenario, path, flight.allocation).score == flight.score
    assert checked > 15


@given(st.sampled_from(FAIR), st.integers(0, 10**6))
def test_no_score_is_above_the_line_of_any_weights(kind, seed):
    utility, rng = with_objective(MULTI, kind, seed).utility, np.random.default_rng(seed)
    weights, totals = rng.uniform(1e-4, 1, 5), rng.uniform(0, 2000, 5)
    offset, slope = utility.line(weights)
    assert utility.of(totals) <= offset + slope * weights @ totals


@pytest.mark.parametrize(
    ("row", "rule"),
    [
        ([4, 4, 4, 4, 4], "subcarriers"),
        ([3.5, 3, 3, 3, 3], "whole"),
        ([-1, 3, 3, 3, 3], "whole"),
        ([16, 0, 0, 0, 0], "rate"),
    ],
)
def test_an_allocation_that_breaks_a_rule_is_named_and_replays_alike(row, rule, tmp_path):
    scenario = MULTI.replace(zones=[], power_dbm=20)
    path, counts = straight_line(scenario), np.full((50, 5), 3.0)
    assert uav_env.score(scenario, path, counts).subcarrier_map[0, -2:].tolist() == [4, -1]
    counts[7] = row
    board = uav_bench.compare({"mine": lambda known: (path, counts)}, scenario, reference=False)
    (flight,) = next(iter(board.comparisons)).flights.values()
    assert board.rows[0]["status"] == "violates" and flight.violations[rule] == 1
    assert {"subcarriers": "C2", "whole": "C3", "rate": "outage"}[rule] in str(board)


@pytest.mark.parametrize("allocation", [np.ones((51, 5)), np.full((50, 5), np.nan), "all"])
def test_a_malformed_allocation_is_refused(allocation):
    with pytest.raises(InputError, match="llocation"):
        uav_env.score(MULTI, straight_line(MULTI), allocation)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kind": "max-mean"}, "sum-rate, max-min, proportional-fair, collect"),
        ({"kind": "collect"}, r"users\[1\] has no data_mbit"),
        ({"kind": "Max-Min", "power": "water-filling"}, "water-filling.*not supported"),
        ({"kind": "max-min", "slot_s": 0.01, "users": [{"position": (0, 0)}] * 50}, "200,000"),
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
