import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import PPO, SAC

import agents
from agents.loading import SHIPPED
from tests.support.cases import ROOT
from uav_bench.cli import train

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("best.safetensors", lambda data: data[:-9], "damaged"),
        ("best.safetensors", lambda data: data[:-4] + b"\xff" * 4, "not finite"),
        ("agent.json", lambda data: data[:9], "not valid JSON"),
        ("agent.json", lambda data: data.replace(b'"format": 1', b'"format": 99'), "newer"),
        ("agent.json", lambda data: data.replace(b"time_left", b"fuel"), "observation"),
        ("agent.json", lambda data: data.replace(b"128", b"127"), "don't fit"),
    ],
)
def test_damaged_agents_are_named(evaluate, name, change, words):
    shutil.copytree(SHIPPED / "pretrained", "a")
    Path("a", name).write_bytes(change(Path("a", name).read_bytes()))
    code, out, err = evaluate("--planner", "straight", "--agent", "a")
    assert (code, out) == (2, "")
    assert words in err


def test_a_function_is_scored_like_a_planner(evaluate):
    Path("mine.py").write_text(
        "def north(o): return 0, 0.4\ndef wrong(o): return 1, 2, 3\ndef broken(o): return o[999]\n"
    )
    code, out, _ = evaluate("--agent", "mine:north", "mine.py:north", "--json")
    assert code == 0
    assert [row["score"] for row in json.loads(out)["results"]] == pytest.approx([942.9863] * 2)
    for source, words in [
        ("mine:wrong", "two finite"), ("mine:broken", "IndexError"), ("mine:none", "no function"),
        ("mine.py", "name the function"), ("absent", "no such agent"), (".", "not a saved agent"),
    ]:  # fmt: skip
        code, _, err = evaluate("--agent", source)
        assert (code, words in err) == (2, True)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_zip_is_opened_only_when_trusted(evaluate, monkeypatch, algorithm):
    (model := algorithm("MlpPolicy", gym.make("UavOfdma-v0"), seed=0)).save("m.zip")
    truth = agents.fly("paper-single", lambda seen: model.predict(seen, deterministic=True)[0])
    code, out, _ = evaluate("--agent", "m.zip", "--trust-pickle", "--json")
    assert code == 0
    assert json.loads(out)["results"][0]["trajectory"] == truth.flight.trajectory.tolist()
    code, _, err = evaluate("--agent", "m.zip", "--trust-pickle", "--scenario", "paper-multi")
    assert (code, "shape" in err) == (2, True)
    monkeypatch.setattr("cloudpickle.loads", lambda data: pytest.fail("unpickled"))
    code, _, err = evaluate("--agent", "m.zip")
    assert (code, "--trust-pickle" in err) == (2, True)


def test_without_the_extra_one_line_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert train.main([]) == 2
    assert capsys.readouterr().err.endswith('rl extra: pip install "uav-ofdma[rl]"\n')
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [])
    assert train.main([]) == 2
    assert capsys.readouterr().err.endswith(f'pip install "{ROOT}[rl]"\n')


def test_a_model_trained_under_vecnormalize_is_flown_with_its_statistics(evaluate):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    envs = VecNormalize(agents.SB3VecEnv("paper-single", 8, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=50, batch_size=100, learning_rate=3e-3, seed=0)
    model.learn(1200).save("model.zip")
    envs.save("stats.pkl")
    truth = agents.fly(
        "paper-single", lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0]
    )

    def score(*flags):
        out = evaluate("--agent", "model.zip", "--trust-pickle", "--json", *flags)[1]
        return json.loads(out)["results"][0]["score"]

    assert score("--vec-normalize", "stats.pkl") == pytest.approx(truth.flight.score)
    code, out, err = evaluate("--agent", "model.zip", "--trust-pickle")
    assert (code, out, "--vec-normalize FILE" in err) == (2, "", True)
    code, _, err = evaluate("--agent", "model.zip", "--vec-normalize", "stats.pkl")
    assert (code, "--trust-pickle" in err) == (2, True)


def test_a_name_must_be_loaded_before_it_is_flown():
    with pytest.raises(ValueError, match=r"'auto' is no agent.*load_agent"):
        agents.fly("paper-single", "auto")
