import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
import uav_env
from agents import algorithms
from agents.loading import SHIPPED
from agents.network import ACTION_GAIN
from agents.recipes import Settings
from agents.training import Run
from tests.support.cases import EXPECTED, ROOT, case
from uav_bench.cli import train
from uav_env.episode.observation import HEADER

SMALL = {
    "ppo": ["--steps", "800", "--set", "num_envs=4", "batch_size=100"],
    "sac": ["--steps", "240", "--set", "num_envs=4", "learning_starts=100", "batch_size=16"],
}
SMALL["td3"] = SMALL["sac"]


@pytest.fixture
def trainer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("agents.training._EVALUATIONS", 4)
    return lambda *args: train.main([str(arg) for arg in args])


@pytest.fixture
def no_report(monkeypatch):
    runs = []
    monkeypatch.setattr("uav_bench.reports.training.report", runs.append)
    return runs


def test_training_learns_and_reports_beside_the_planners(trainer, capsys):
    assert trainer("--steps", "1e5", "--set", "num_envs=64") == 0
    scores = {
        line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line
    }
    assert float(scores["ppo"][1]) > 0.8 * float(scores["global"][1]) > 0.8 * float(scores["dc"][1])
    (folder,) = Path("runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        *("run.json", "agent.json", "best.safetensors", "last.safetensors"),
        *("curve.csv", "curve.png", "tensorboard"),
    }


@pytest.mark.parametrize("algo", SMALL)
def test_a_saved_agent_acts_as_the_model_did_and_resumes_whole(algo, trainer, no_report):
    assert trainer("--algo", algo, "--scenario", "paper-multi", "--out", "a", *SMALL[algo]) == 0
    model, envs = no_report[0]._model, gym.make_vec("UavOfdma-v0", 9, scenario="random")
    observations = envs.reset(seed=0)[0]
    wanted = ACTION_GAIN * model.predict(observations, deterministic=True)[0]
    wanted /= np.maximum(1, np.linalg.norm(wanted, axis=1, keepdims=True))
    assert agents.load_agent("a/last.safetensors").policy(envs)(observations) == pytest.approx(
        wanted, abs=1e-5
    )

    again = Run(Settings(**json.loads(Path("a/run.json").read_text())), Path("a"), "cpu")
    again.resume()
    before, after = algorithms.state_of(model), algorithms.state_of(again._model)
    assert before.keys() == after.keys()
    assert all(np.array_equal(before[key], after[key]) for key in before if key != "buffer.dones")
    assert trainer("--resume", "a", "--steps", model.num_timesteps + 200) == 0
    assert no_report[1].curve[-1].steps == model.num_timesteps + 200


def test_the_same_seed_trains_the_same_agent(trainer, no_report):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        trainer("--seed", seed, "--out", name, "--no-shield", *SMALL["ppo"])
    a, b, c = (run.curve[-1].score for run in no_report)
    assert a == b != c


def test_a_run_killed_in_mid_save_keeps_its_checkpoint(trainer, no_report, monkeypatch):
    write, calls = Path.write_bytes, []

    def dying(path, data):
        calls.append(path)
        write(path, data[: len(data) // (2 if len(calls) == 5 else 1)])
        if len(calls) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", dying)
    assert trainer("--out", "a", *SMALL["ppo"]) == 130
    for source in ("a", "a/last.safetensors"):
        assert agents.fly("paper-single", agents.load_agent(source)).flight
    assert trainer("--out", "a", "--resume") == 0
    assert [point.steps for point in no_report[0].curve] == [0, 200, 400, 600, 800]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--out", "taken"], "never overwritten"),
        (["--resume", "taken"], "run.json: no such file"),
        (["--resume"], "--resume DIR"),
        (["--set", "gama=1"], "Did you mean 'gamma'"),
        (["--set", "gamma"], "KEY=VALUE"),
        (["--set", "gamma=high"], "gamma"),
        (["--set", "learning_rate=-1"], "learning_rate"),
        (["--set", "layers=7"], "layers"),
        (["--steps", "0"], "steps"),
        (["--device", "abacus"], "abacus"),
        (["--scenario", case("no-time-for-the-detour")], "no route"),
    ],
)
def test_bad_training_input_writes_nothing(trainer, capsys, args, words):
    Path("taken").mkdir()
    Path("taken/notes.txt").write_text("mine")
    assert trainer(*args) == 2
    assert words in capsys.readouterr().err
    assert sorted(map(str, Path().rglob("*"))) == ["taken", "taken/notes.txt"]


def test_the_policy_ignores_order_and_padding():
    agent = agents.load_agent("pretrained")
    plain, padded = (
        gym.make("UavOfdma-v0", scenario="random", **o)
        for o in ({}, {"max_users": 9, "max_zones": 4})
    )
    observation = plain.reset(seed=3)[0]
    action = agent.policy(plain)(observation)
    assert agent.policy(padded)(padded.reset(seed=3)[0]) == pytest.approx(action, abs=1e-5)
    header, users, zones = np.split(observation, [len(HEADER), len(HEADER) + 30])
    shuffled = np.concatenate(
        [header, *users.reshape(5, -1)[[2, 0, 4, 1, 3]], *zones.reshape(2, -1)[::-1]]
    )
    assert agent.policy(plain)(shuffled) == pytest.approx(action, abs=1e-5)


def test_pretrained_flies_layouts_that_it_never_saw():
    agent, names = agents.load_agent("pretrained"), [f"random-0{i}" for i in range(6)]
    shares = [agents.fly(case(n), agent).flight.score / EXPECTED[n]["best_known"] for n in names]
    assert np.mean(shares) > 0.96
    crowd = uav_env.Family(radio={"subcarriers": 32}, random={"users": 10, "zones": 0})
    assert agents.fly(crowd, agent).status == "feasible"
    assert agents.fly(case("no-time-for-the-detour"), agent).status == "not_found"
    assert sum(path.stat().st_size for path in (SHIPPED / "pretrained").iterdir()) < 2e6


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


def test_a_model_trained_under_vecnormalize_is_flown_with_its_statistics(evaluate, caplog):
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
    assert "unused" not in caplog.text
    assert score() != pytest.approx(truth.flight.score)
    assert "stats.pkl lies beside model.zip unused" in caplog.text
    code, _, err = evaluate("--agent", "model.zip", "--vec-normalize", "stats.pkl")
    assert (code, "--trust-pickle" in err) == (2, True)


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3])
@pytest.mark.parametrize("normalised", ["nothing", "rewards", "observations"])
def test_only_a_model_that_saw_normalised_observations_gets_the_warning(
    algorithm, normalised, tmp_path, caplog
):
    env = DummyVecEnv([lambda: gym.make("UavOfdma-v0")])
    if normalised != "nothing":
        env = VecNormalize(env, norm_obs=normalised == "observations")
    small = {"n_steps": 8, "batch_size": 8, "n_epochs": 1} if algorithm is PPO else {}
    small = small or {"buffer_size": 16}
    algorithm("MlpPolicy", env, seed=0, **small).learn(8).save(tmp_path / "m.zip")
    agents.load_agent(tmp_path / "m.zip", trust_pickle=True)
    assert ("VecNormalize" in caplog.text) == (normalised == "observations")


def test_the_help_names_every_shipped_agent(evaluate):
    names = {folder.name for folder in SHIPPED.iterdir()}
    assert len(names) >= 6 and names <= set(evaluate("--help")[1].split())
