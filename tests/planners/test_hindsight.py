import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.clock import Clock
from planners.mpc import Controller
from planners.optimum.search import Search
from tests.oracles.brute_force import best_sum_rate
from tests.support.cases import CASES, case
from tests.support.layouts import awkward_layout, polygon_layout, tiny_layout
from tests.support.scenarios import ROUGH

ACTIONS = np.random.default_rng(0).uniform(-0.5, 1, (50, 2)).astype(np.float32)


def test_a_still_world_plays_its_recorded_episodes():
    """What this env version promises. If this fails, the change needs a new version."""
    for name, recorded in json.loads((CASES / "episodes-v0.json").read_text()).items():
        env = gym.make("UavOfdma-v0", scenario=name)
        env.reset(seed=0)
        steps = [env.step(np.array([np.sin(n), np.cos(n / 7)], np.float32)) for n in range(50)]
        assert [step[1] for step in steps] == pytest.approx(recorded["rewards"], abs=1e-8)
        assert steps[30][0] == pytest.approx(recorded["observation"], abs=1e-6)


@pytest.mark.parametrize(
    "source",
    ["random-dynamic", uav_env.load_scenario("paper-multi").model_dump() | ROUGH],
    ids=["family", "fixed"],
)
def test_the_env_and_the_scorer_meet_the_same_draws_whatever_the_actions(source):
    source = uav_env.Scenario(**source) if isinstance(source, dict) else source
    env, outages, ways = gym.make("UavOfdma-v0", scenario=source), 0, []
    for episode, seed, actions in ((0, 4, ACTIONS), (1, None, ACTIONS), (0, 4, -ACTIONS)):
        env.reset(seed=seed)
        _, rewards, _, _, infos = zip(*(env.step(action) for action in actions), strict=True)
        path = [(0, 0), *(info["position"] for info in infos)]
        flight = uav_env.score(uav_env.load_scenario(source, 4, episode), path)
        assert np.array([info["rates"] for info in infos]) == pytest.approx(flight.rates, rel=1e-12)
        assert sum(rewards) * env.unwrapped.reward_scale == pytest.approx(flight.score)
        assert flight.score == pytest.approx(flight.rates[~flight.outage].sum())
        assert sum(info["energy_j"] for info in infos) == pytest.approx(flight.energy_j)
        assert infos[-1]["bits_per_joule"] == pytest.approx(flight.bits_per_joule)
        assert flight.feasible
        outages, ways = outages + flight.violations["rate"], [*ways, flight.user_positions]
    assert outages > 0
    assert np.array_equal(ways[0], ways[2])
    assert not np.array_equal(ways[0], ways[1])
    assert uav_env.score(flight.scenario, np.zeros((51, 2))).score == 0


@pytest.mark.parametrize("method", ["mpc", "pretrained-dynamic"])
def test_later_draws_change_no_earlier_action(method):
    scenario = uav_env.load_scenario("random-dynamic", 2)

    def actions(switch):
        env = gym.make("UavOfdma-v0", scenario=scenario)
        policy = (
            Controller(scenario).act if method == "mpc" else agents.load_agent(method).policy(env)
        )
        observation, taken = env.reset()[0], []
        for slot in range(22):
            taken.append(policy(observation))
            env.unwrapped.world.arrays.states["draws"] += switch and slot == 14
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
            Search(scenario, Clock(None), print).run(0.002, 10_000),
            best_sum_rate(scenario),
        )
        flown += truth > 0
        assert not truth or 0.998 * truth <= search.best.score <= search.bound >= truth
    assert flown > 15


@pytest.mark.parametrize(
    "scenario", [awkward_layout(4), polygon_layout(3), tiny_layout(2)], ids=range(3)
)
def test_mpc_is_safe_on_awkward_ground(scenario):
    assert planners.plan(scenario.replace(**ROUGH), "mpc").status == "feasible"


def test_an_episode_that_is_all_outage_scores_nothing_legally(evaluate):
    args = "--scenario", "random-dynamic", "--power-dbm", -30, "--planner", "global", "mpc", "dc"
    code, out, _ = evaluate(*args, "--json")
    assert code == 0
    assert [(row["score"], row["outage_rate"]) for row in json.loads(out)["results"]] == [
        (0, 1)
    ] * 3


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
    assert (code, "observation" in err) == (2, True)


def test_mpc_meets_the_minimum_rates_in_a_still_world_where_any_flight_can():
    tight = uav_env.load_scenario(case("hard/mpc-outage"))
    for scenario in (tight, uav_env.load_scenario("paper-multi").replace(power_dbm=7)):
        result = planners.plan(scenario, "mpc")
        assert result.status == "feasible"
        assert result.flight.score > 0.95 * planners.plan(scenario, "global").flight.score


def test_a_track_must_begin_at_its_user(evaluate, tmp_path):
    with pytest.raises(uav_env.InputError, match=r"'a' is at \[700, 500\], 1,400 m from"):
        uav_env.load_scenario(case("hard/track-starts-elsewhere"))
    text = Path(case("hard/track-starts-elsewhere")).read_text().replace("-700", "700")
    (tmp_path / "a.toml").write_text(text)
    saved = json.loads(evaluate("--scenario", "a.toml", "--planner", "straight", "--json")[1])
    saved["cases"][0]["scenario"]["users"][0]["position"] = [-700, 500]
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    again = json.loads(evaluate("--replay", "saved.json", "--json")[1])
    assert again["results"][0]["score"] == saved["results"][0]["score"] > 0
