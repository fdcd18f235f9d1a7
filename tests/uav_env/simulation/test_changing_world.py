import json

import gymnasium as gym
import numpy as np
import pytest

import uav_env
from tests.support.cases import CASES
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


def test_an_episode_that_is_all_outage_scores_nothing_legally(evaluate):
    args = "--scenario", "random-dynamic", "--power-dbm", -30, "--planner", "global", "mpc", "dc"
    code, out, _ = evaluate(*args, "--json")
    assert code == 0
    assert [(row["score"], row["outage_rate"]) for row in json.loads(out)["results"]] == [
        (0, 1)
    ] * 3
