"""Each folder of `released` holds what that commit stored, and the answers that it gave."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

import agents
import planners
import uav_bench
import uav_env
from tests.support.cases import ROOT
from uav_bench.cli import train

pytestmark = pytest.mark.slow

RELEASED = ROOT / "tests" / "released"
# Each release recorded answers to its own questions, so each test names the one that it asks.
FIRST, SECOND, THIRD = "d409fb6", "6cda5c9", "4314e60"
first_release = pytest.mark.parametrize("answers", [FIRST], indirect=True)
second_release = pytest.mark.parametrize("answers", [SECOND], indirect=True)
third_release = pytest.mark.parametrize("answers", [THIRD], indirect=True)


class Answers:
    """What a release answered, and how far today's answers may differ."""

    def __init__(self, file):
        self.recorded = json.loads(file.read_text())

    def same(self, question, now):
        then = self.recorded[question]
        assert len(now) == len(then)
        np.testing.assert_allclose(now, then, rtol=1e-4, atol=1e-5, equal_nan=False)

    def at_least(self, question, now):
        """A better search may raise these scores, and another machine may lower them a little."""
        for score, then in zip(now, self.recorded[f"at least: {question}"], strict=True):
            assert score >= 0.998 * then

    def as_many(self, question, now):
        """These numbers rest on the online scheduler, which may get better."""
        assert len(now) == len(self.recorded[f"any {question}"])
        assert np.isfinite(now).all()


@pytest.fixture
def answers(request, tmp_path, monkeypatch):
    """Works in a copy of the release's folder, because resuming writes there."""
    shutil.copytree(RELEASED / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return Answers(Path("answers.json"))


@pytest.fixture
def gave(answers):
    """The first release's answer to a question."""
    return lambda question: pytest.approx(answers.recorded[question], rel=1e-4, abs=1e-5)


def scores(evaluate, *args):
    code, out, err = evaluate(*args, "--json")
    assert code == 0, err
    return [row["score"] for row in json.loads(out)["results"]]


def stored_flights():
    return {path: path.read_bytes() for path in Path("evaluation/flights").iterdir()}


def shipped_scores(families):
    """`families` gives each agent's family by the agent's name."""
    return [
        agents.fly(uav_env.load_scenario(family, 4, 1), agents.load_agent(name)).flight.score
        for name, family in families.items()
    ]


def straight(scenario):
    spec = scenario.flight
    return np.linspace(spec.start, spec.end, spec.slots + 1)


@pytest.mark.parametrize(
    "name", ["paper-multi", "random", "random-dynamic", "suite-v1/90", "site/harbour.toml"]
)
@first_release
def test_episodes_are_the_same(gave, name):
    env, rng = gym.make("UavOfdma-v0", scenario=name), np.random.default_rng(1)
    first = env.reset(seed=3)[0]
    actions = rng.uniform(-1, 1, (env.unwrapped.scenario.flight.slots, 2)).astype(np.float32)
    observations, rewards, *_ = zip(*map(env.step, actions), strict=True)
    middle, flight = [first, *observations][(len(actions) + 1) // 2], env.unwrapped.flight()
    assert [*middle, sum(rewards), flight.score, flight.energy_j] == gave(f"episode of {name}")


@first_release
def test_the_vector_env_is_the_same(gave):
    envs = gym.make_vec("UavOfdma-v0", num_envs=4, scenario="random", max_zones=3)
    envs.reset(seed=2)
    assert envs.step(np.full((4, 2), 0.5, np.float32))[0].ravel().tolist() == gave("vector step")


@first_release
def test_planners_and_shipped_agents_fly_the_same(gave):
    zone = uav_env.Zone(center=(250, 300), radius_m=90)
    scenario = uav_env.Scenario(users=[uav_env.User(position=(500, 600))], zones=[zone])
    plans = (planners.plan(scenario.replace(power_dbm=8), name) for name in ("straight", "detour"))
    assert [result.flight.score for result in plans] == gave("planners")
    flown = (
        agents.fly(
            uav_env.load_scenario(f"random{kind}", 4, 1), agents.load_agent(f"pretrained{kind}")
        )
        for kind in ("", "-dynamic")
    )
    assert [result.flight.score for result in flown] == gave("shipped agents")


@first_release
def test_a_stored_run_replays_and_resumes_without_flying(gave, evaluate):
    before = stored_flights()
    assert scores(evaluate, "--replay", "evaluation") == gave("replayed")
    assert scores(evaluate, "--resume", "evaluation") == gave("resumed")
    assert stored_flights() == before


@first_release
def test_a_stored_agent_flies_and_trains_on(gave, evaluate, monkeypatch):
    assert scores(evaluate, "--agent", "training", "--scenario", "paper-multi") == gave(
        "saved agent"
    )
    monkeypatch.setattr("uav_bench.reports.training.report", (runs := []).append)
    assert train.main(["--resume", "training", "--steps", "26000"]) == 0
    assert runs[0].curve[-1].steps >= 26000


def play_at_random(scenario, **options):
    """The observation halfway through an episode, then its return and its score."""
    env, rng = gym.make("UavOfdma-v0", scenario=scenario, **options), np.random.default_rng(2)
    first = env.reset(seed=4)[0]
    slots = env.unwrapped.scenario.flight.slots
    actions = rng.uniform(-1, 1, (slots, *env.action_space.shape)).astype(np.float32)
    observations, rewards, ended, *_ = zip(*map(env.step, actions), strict=True)
    assert ended.index(True) == slots - 1
    return [*[first, *observations][(slots + 1) // 2], sum(rewards), env.unwrapped.flight().score]


@pytest.mark.parametrize(
    ("family", "options"),
    [
        pytest.param("random-fair", {"weights": "agent"}, id="random-fair"),
        pytest.param("random-collect", {}, id="random-collect"),
    ],
)
@second_release
def test_episodes_of_the_fair_families_keep_their_shape(answers, family, options):
    answers.as_many(f"episode of {family}", play_at_random(family, **options))


@pytest.mark.parametrize(
    ("family", "options"),
    [
        pytest.param("random-city", {}, id="random-city"),
        pytest.param("random-wide", {"observation": "routes"}, id="random-wide"),
    ],
)
@second_release
def test_episodes_of_the_later_families_are_the_same(answers, family, options):
    answers.same(f"episode of {family}", play_at_random(family, **options))


@second_release
def test_an_episode_with_water_filling_is_the_same(answers):
    scenario = uav_env.load_scenario("paper-multi").replace(power="water-filling")
    answers.same("episode of water-filling", play_at_random(scenario))


@second_release
def test_an_episode_on_a_stored_gain_map_is_the_same(answers):
    answers.same("episode of gain map", play_at_random("gain-map/scenario.toml"))


@second_release
def test_a_fleets_episode_is_the_same(answers):
    env, rng = uav_env.parallel_env(scenario="random-fleet"), np.random.default_rng(3)
    env.reset(seed=5)
    rewards, states = [], []
    for moves in rng.uniform(-1, 1, (50, len(env.agents), 2)).astype(np.float32):
        rewards.append(env.step(dict(zip(env.agents, moves, strict=True)))[1]["uav_0"])
        states.append(env.state().tolist())
    flight = env.flight()
    totals = [sum(rewards), flight.score, flight.separation_m, flight.serving.sum()]
    answers.same("episode of random-fleet", states[10] + totals)


@second_release
def test_the_vector_env_of_fleets_is_the_same(answers):
    envs = gym.make_vec("UavOfdma-v0", num_envs=2, scenario="random-fleet")
    envs.reset(seed=2)
    observations = envs.step(np.full((2, 3, 2), 0.5, np.float32))[0]
    answers.same("vector step of fleets", observations.ravel())


@second_release
def test_the_later_shipped_agents_fly_no_worse(answers):
    families = {
        "generalist": "random-wide",
        "pretrained-fair": "random-fair",
        "pretrained-city": "random-city",
        "pretrained-fleet": "random-fleet",
    }
    answers.at_least("shipped agents", shipped_scores(families))


@second_release
def test_a_given_allocation_scores_the_same_and_the_scorers_own_no_worse(answers):
    scenario = uav_env.load_scenario("random-fair").replace(zones=[])
    path = straight(scenario)
    answers.same("own allocation", uav_env.score(scenario, path, np.full((50, 5), 3)).totals)
    answers.at_least("best allocation", [uav_env.score(scenario, path).score])


@second_release
def test_a_stored_town_reads_and_scores_the_same(answers):
    town = uav_env.load_scenario("town/town.toml")
    heights_m = [building.height_m for building in town.buildings]
    flight = uav_env.score(town, straight(town))
    answers.same("town", [len(heights_m), sum(heights_m), flight.throughput])


@second_release
def test_a_comparison_from_python_is_the_same(answers):
    methods = {"mine": straight, "detour": "detour"}
    board = uav_bench.compare(methods, "suite-v1", episodes=3, reference=False)
    answers.same("compare", [row["score"] for row in board.rows])


@second_release
def test_a_stored_flight_file_scores_the_same(answers, evaluate):
    now = scores(evaluate, "--flight", "path.csv", "--scenario", "paper-multi")
    answers.same("flight file", now)


@second_release
def test_a_run_on_the_later_families_replays_and_resumes_without_flying(answers, evaluate):
    before = stored_flights()
    answers.at_least("replayed", scores(evaluate, "--replay", "evaluation"))
    answers.at_least("resumed", scores(evaluate, "--resume", "evaluation"))
    assert stored_flights() == before
    answers.same("flights untouched by --resume", [len(before)])


@pytest.mark.parametrize("kind", ["wide", "fleet"])
@second_release
def test_the_later_stored_agents_fly_the_same(answers, kind):
    result = agents.fly(f"random-{kind}", agents.load_agent(f"training-{kind}"))
    answers.same(f"agent in training-{kind}", [result.flight.throughput])


@second_release
def test_a_stored_agent_that_follows_routes_trains_on(answers):
    assert train.main(["--resume", "training-wide", "--steps", "9000"]) == 0


@pytest.mark.parametrize(
    "name", ["random-energy", "random-city-hidden", "efficiency.toml", "hidden.toml"]
)
@third_release
def test_steps_with_energy_or_a_hidden_city_are_the_same(answers, name):
    env, rng = gym.make("UavOfdma-v0", scenario=name), np.random.default_rng(4)
    env.reset(seed=6, options={"episode": 1})
    for action in rng.uniform(0.3, 0.6, (4, 2)).astype(np.float32):
        seen = env.step(action)[0]
    users = env.unwrapped.observation_layout["users"].read(seen, "x", "y")
    answers.same(f"steps of {name.removesuffix('.toml')}", [*seen, *users.ravel()])


@third_release
def test_a_stored_scenario_raises_no_new_doubt(answers):
    answers.same("check", [len(uav_env.check("efficiency.toml").warnings)])


@third_release
def test_global_flies_no_worse(answers):
    results = (planners.plan(name, "global") for name in ("efficiency.toml", "hidden.toml"))
    answers.at_least("global", [result.flight.score for result in results])


@third_release
def test_the_agents_for_energy_and_cities_fly_no_worse(answers):
    families = {
        "pretrained-energy": "random-energy",
        "pretrained-hidden": "random-city-hidden",
        "pretrained-city-v2": "random-city",
        "auto": "random",
    }
    answers.at_least("shipped agents", shipped_scores(families))


@third_release
def test_a_run_with_energy_and_a_hidden_city_replays_and_resumes_without_flying(answers, evaluate):
    before = stored_flights()
    answers.same("replayed", scores(evaluate, "--replay", "evaluation"))
    answers.at_least("resumed", scores(evaluate, "--resume", "evaluation"))
    assert stored_flights() == before


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("energy", "random-energy"),
        pytest.param("hidden", "random-city-hidden", marks=pytest.mark.slow),
        pytest.param("city", "random-city", marks=pytest.mark.slow),
    ],
)
@third_release
def test_the_stored_agents_for_energy_and_cities_fly_the_same(answers, kind, family):
    flight = agents.fly(family, agents.load_agent(f"training-{kind}")).flight
    assert flight.feasible
    answers.same(f"agent in training-{kind}", [flight.throughput])


@third_release
def test_a_stored_agent_that_schedules_still_flies(answers):
    flight = agents.fly("random-fair", agents.load_agent("training-scheduling")).flight
    assert flight.feasible
    answers.as_many("agent in training-scheduling", [flight.throughput])


@third_release
def test_a_stored_agent_with_a_battery_trains_on(answers, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.training.report", (runs := []).append)
    assert train.main(["--resume", "training-energy", "--steps", "3000"]) == 0
    assert runs[0].curve[-1].steps >= 3000


@third_release
def test_a_stored_dataset_gives_the_same_rewards_again(answers, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    dataset = minari.load_dataset("uav/detour-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    (facts,) = dataset.storage.get_episode_metadata([1])
    env.reset(seed=facts["seed"], options=facts["options"])
    rewards = [env.step(action)[1] for action in episode.actions]
    answers.same("dataset replayed", rewards - episode.rewards)


def test_every_release_is_asked():
    assert {folder.name for folder in RELEASED.iterdir()} == {FIRST, SECOND, THIRD}


@pytest.mark.parametrize(
    "path",
    [
        "agents.encoder:SetEncoder",  # In Stable-Baselines3's zips.
        "uav_env.env:UavOfdmaEnv",  # In Gymnasium's specs.
        "uav_env.vector_env:UavOfdmaVectorEnv",
        "uav_bench:evaluate_command",  # In installed scripts.
        "uav_bench:train_command",
    ],
)
def test_paths_that_files_name_still_lead_there(path):
    module, name = path.split(":")
    assert getattr(import_module(module), name).__name__ == name
