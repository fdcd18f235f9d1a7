"""Each folder of `released` holds what that commit stored, and the answers that it gave."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from conftest import ROOT

import agents
import planners
import uav_env
from uav_bench.cli import train

RELEASES = sorted((ROOT / "tests" / "released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def gave(request, tmp_path, monkeypatch):
    """Works in a copy of the release's folder. Returns its answer to a question."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    answers = json.loads(Path("answers.json").read_text())
    return lambda question: pytest.approx(answers[question], rel=1e-4, abs=1e-5)


def scores(evaluate, *args):
    code, out, err = evaluate(*args, "--json")
    assert code == 0, err
    return [row["score"] for row in json.loads(out)["results"]]


@pytest.mark.parametrize(
    "name", ["paper-multi", "random", "random-dynamic", "suite-v1/90", "site/harbour.toml"]
)
def test_episodes_are_the_same(gave, name):
    env, rng = gym.make("UavOfdma-v0", scenario=name), np.random.default_rng(1)
    first = env.reset(seed=3)[0]
    actions = rng.uniform(-1, 1, (env.unwrapped.scenario.flight.slots, 2)).astype(np.float32)
    observations, rewards, *_ = zip(*map(env.step, actions), strict=True)
    middle, flight = [first, *observations][(len(actions) + 1) // 2], env.unwrapped.flight()
    assert [*middle, sum(rewards), flight.score, flight.energy_j] == gave(f"episode of {name}")


def test_the_vector_env_is_the_same(gave):
    envs = gym.make_vec("UavOfdma-v0", num_envs=4, scenario="random", max_zones=3)
    envs.reset(seed=2)
    assert envs.step(np.full((4, 2), 0.5, np.float32))[0].ravel().tolist() == gave("vector step")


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


def test_a_stored_run_replays_and_resumes_without_flying(gave, evaluate):
    def stored():
        return {path: path.read_bytes() for path in Path("evaluation/flights").iterdir()}

    before = stored()
    assert scores(evaluate, "--replay", "evaluation") == gave("replayed")
    assert scores(evaluate, "--resume", "evaluation") == gave("resumed")
    assert stored() == before


def test_a_stored_agent_flies_and_trains_on(gave, evaluate, monkeypatch):
    assert scores(evaluate, "--agent", "training", "--scenario", "paper-multi") == gave(
        "saved agent"
    )
    monkeypatch.setattr("uav_bench.reports.training.report", (runs := []).append)
    assert train.main(["--resume", "training", "--steps", "26000"]) == 0
    assert runs[0].curve[-1].steps >= 26000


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
