import minari
import numpy as np
import pytest

import planners
import uav_env
from tests.support.cases import case
from tests.support.marks import slow


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


@pytest.mark.parametrize(
    "words",
    [
        "--scenario random --planner global detour",
        *slow(
            "--scenario random-city-hidden --planner mpc --agent pretrained-hidden",
            "--scenario random-fair --agent pretrained-fair-v2 --gap 0.3",
            "--scenario random-dynamic --agent pretrained-dynamic --max-users 8 --gap 0.3",
            "--scenario random-wide --agent generalist --gap 0.3",
            "--scenario random-energy --planner global --gap 0.3",
        ),
    ],
)
def test_replaying_the_actions_gives_the_same_rewards(words, evaluate):
    code, _, err = evaluate(*words.split(), "--episodes", 2, "--seed", 5, "--dataset", "uav/a-v0")
    dataset = minari.load_dataset("uav/a-v0")
    env, notes = dataset.recover_environment(), dataset.storage.get_episode_metadata
    assert (code, "could not follow" in err) == (0, False)
    assert len(dataset) == 2 * len(dataset.storage.metadata["algorithm_name"].split(", "))
    for episode in reversed(list(dataset)):
        (note,) = notes([episode.id])
        first = env.reset(seed=note["seed"], options=note["options"])[0]
        observations, rewards, ends, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal([first, *observations], episode.observations)
        assert (list(rewards), list(ends)) == (list(episode.rewards), list(episode.terminations))
        assert sum(rewards) * note["reward_scale"] == pytest.approx(note["method_score"], rel=1e-3)
        assert note["method_score"] <= note["best_score"] <= note["upper_bound"]


def test_minari_scores_random_actions_as_0_and_the_best_flights_as_1(evaluate):
    methods = "--planner", "random-actions", "global", "--scenario", "random", "--episodes", 3
    evaluate(*methods, "--dataset", "a-v0")
    dataset = minari.load_dataset("a-v0")
    returns = np.reshape([episode.rewards.sum() for episode in dataset], (3, 2)).mean(axis=0)
    assert minari.get_normalized_score(dataset, returns) == pytest.approx([0, 1], abs=1e-4)
    assert dataset[0].infos["costs"]["zone"].tolist() == [0] * 51


def test_a_file_travels_whole_with_its_bound(evaluate, tmp_path):
    (file := tmp_path / "site.toml").write_text("[[users]]\nposition = [90, 300]\nmin_rate = 1\n")
    scenario = uav_env.load_scenario(file)
    assert evaluate("--scenario", file, "--planner", "straight", "--dataset", "site-v1")[0] == 0
    file.unlink()
    dataset = minari.load_dataset("site-v1")
    (note,) = dataset.storage.get_episode_metadata([0])
    assert dataset.recover_environment().unwrapped.scenario == scenario
    assert note["upper_bound"] == planners.plan(scenario, "global").upper_bound


@pytest.mark.slow
@pytest.mark.parametrize("method", ["--planner global --gap 0.5", "--agent pretrained-fair"])
def test_a_flight_that_the_env_cannot_follow_is_reported(evaluate, method):
    words = "--scenario", "random-fair", *method.split(), "--no-reference"
    assert "could not follow 1 flight" in evaluate(*words, "--dataset", "fair-v0")[2]
    (note,) = minari.load_dataset("fair-v0").storage.get_episode_metadata([0])
    assert 0.9 * note["method_score"] < note["score"] < note["method_score"]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["taken-v0"], "this dataset exists"),
        (["no-version"], "NAME-v0"),
        (["../up-v0"], "NAME-v0"),
        (["a-v0", "--scenario", "random-fleet"], "one UAV"),
        (["a-v0", "--scenario", "suite-v1"], "one scenario or family"),
        (["a-v0", "--scenario", "random", "paper-multi"], "one scenario or family"),
        (["a-v0", "--sweep", "power_dbm=5,10"], "--sweep"),
        (["a-v0", "--scenario", case("no-time-for-the-detour")], "no route"),
    ],
)
def test_bad_input_writes_nothing(args, words, evaluate, datasets):
    (datasets / "taken-v0").mkdir(parents=True)
    code, _, err = evaluate("--dataset", *args)
    assert (code, words in err) == (2, True)
    assert [path.name for path in datasets.rglob("*")] == ["taken-v0"]
