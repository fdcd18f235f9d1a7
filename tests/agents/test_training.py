import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import planners
from agents.policies.network import ACTION_GAIN
from agents.training import algorithms
from agents.training.recipes import Settings
from agents.training.run import Params, Run
from tests.support.cases import ROOT, case
from uav_bench.cli import train
from uav_env.simulation.options import MOVES

SMALL = {
    "ppo": ["--steps", "800", "--set", "num_envs=4", "batch_size=100"],
    "sac": ["--steps", "240", "--set", "num_envs=4", "learning_starts=100", "batch_size=16"],
}
SMALL["td3"] = SMALL["dqn"] = SMALL["sac"]


@pytest.fixture
def trainer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("agents.training.run.PARAMS", Params(evaluations=4))
    return lambda *args: train.main([str(arg) for arg in args])


@pytest.fixture
def no_report(monkeypatch):
    runs = []
    monkeypatch.setattr("uav_bench.reports.training.report", runs.append)
    return runs


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("algo", SMALL)
def test_a_saved_agent_acts_as_the_model_did_and_resumes_whole(algo, trainer, no_report):
    assert trainer("--algo", algo, "--scenario", "paper-multi", "--out", "a", *SMALL[algo]) == 0
    model, envs = no_report[0]._model, gym.make_vec("UavOfdma-v0", 9, scenario="random")
    observations = envs.reset(seed=0)[0]
    actions = model.predict(observations, deterministic=True)[0]
    wanted = MOVES[actions] if algo == "dqn" else ACTION_GAIN * actions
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


@pytest.mark.slow
@pytest.mark.parametrize("family", ["random-fair", "random-city", "random-city-hidden"])
def test_an_agent_that_chooses_is_saved_as_it_was_trained(family, trainer, no_report, monkeypatch):
    monkeypatch.setattr("agents.training.run.FLIGHTS_A_ROUND", 2)
    words = "--scenario", family, "--teacher", "global", "--out", "a", *SMALL["ppo"]
    assert trainer(*words, "n_steps=50", "teacher_flights=4", "evaluation_layouts=4") == 0
    model, agent = no_report[0]._model, agents.load_agent("a/last.safetensors")
    envs = gym.make_vec("UavOfdma-v0", 4, scenario=family, **agent.env_options)
    seeds = model.env.seed(0)
    ours, tokens, policy = envs.reset(seed=seeds)[0], model.env.reset(), agent.policy(envs)
    for _ in range(20):
        tokens = model.env.step(model.predict(tokens, deterministic=True)[0])[0]
        ours, *_, info = envs.step(policy(ours))
    assert info["position"] == pytest.approx(model.env.last_info["position"], abs=0.1)
    assert np.array_equal(info["allocation"], model.env.last_info["allocation"])
    assert trainer("--resume", "a", "--steps", model.num_timesteps + 200) == 0
    assert no_report[1].curve[-1].steps == model.num_timesteps + 200


@pytest.mark.slow
def test_imitation_alone_comes_near_its_teacher(trainer, no_report):
    assert trainer("--teacher", "dc", "--steps", 6400, "--set", "teacher_flights=128") == 0
    (run,) = no_report
    assert run.curve[-1].steps == 6400
    assert run.curve[-1].score > 0.97 * planners.plan("paper-single", "dc").flight.score


@pytest.mark.slow
def test_the_same_seed_trains_the_same_agent(trainer, no_report):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        trainer("--seed", seed, "--out", name, "--no-shield", *SMALL["ppo"])
    a, b, c = (algorithms.weights_of(run._model) for run in no_report)
    assert all(np.array_equal(a[key], b[key]) for key in a)
    assert not any(np.array_equal(a[key], c[key]) for key in a if key.endswith("weight"))


@pytest.mark.slow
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
        (["--teacher", "globl"], "Did you mean 'global'"),
        (["--teacher", "global", "--algo", "sac"], "--algo ppo"),
        (["--teacher", "global", "--scenario", "random-dynamic"], "movement or fading"),
        (["--teacher", "global", "--set", "teacher_gap=2"], "teacher_gap"),
        (["--set", "belief=true"], "in a city"),
        (["--set", "scheduling=true"], "fair objective"),
        (["--set", "evaluation_layouts=4"], "no effect"),
        (["--set", "sde_sample_freq=4"], "no hyperparameter"),
        (["--teacher", "dc", "--set", "teacher_gap=0.1"], "no effect"),
        (["--scenario", "random-city-hidden", "--set", "log_std_init=0"], "no effect"),
        (["--teacher", ""], "Unknown teacher"),
        (["--scenario", ""], "no preset"),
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


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--resume", "evaluation"], "no training run"),
        (["--out", "evaluation"], "never overwritten"),
        (["--out", "evaluation/flights/agent"], "belongs to the run"),
        (["--out", "training/tensorboard/agent"], "belongs to the training"),
        (["--resume", "training", "--steps", "100"], "steps already"),
        (["--resume", "training", "--seed", "77"], "another --seed"),
        (["--resume", "training", "--no-shield"], "another --no-shield"),
        (["--resume", "training", "--set", "gamma=0.5"], "another --set"),
        (["--resume", "training", "--scenario", "random-fair"], "another --scenario"),
        (["--resume", "finished"], "can't go on"),
        (["--resume", "mixed"], "another agent"),
    ],
)
def test_a_folder_is_left_as_it_is_unless_its_training_goes_on(trainer, capsys, args, words):
    def content():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    shutil.copytree(ROOT / "tests/released/d409fb6", ".", dirs_exist_ok=True)
    for name in ("finished", "mixed"):
        shutil.copytree("training", name, ignore=shutil.ignore_patterns("last.*"))
    shutil.copy(ROOT / "agents/shipped/generalist/agent.json", "mixed")
    before = content()
    assert trainer(*args) == 2
    assert words in capsys.readouterr().err
    assert content() == before


def test_runs_that_start_together_take_a_folder_each(trainer, monkeypatch):
    build = algorithms.build

    def beside_another(*arguments):
        Path("runs/ppo-paper-single-1").mkdir(parents=True)
        return build(*arguments)

    monkeypatch.setattr(algorithms, "build", beside_another)
    assert train.new_run(train.parser().parse_args([]), "").folder.name == "ppo-paper-single-2"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenarios", "flags"),
    [
        (["suite-v1"], ["--algo", "dqn", "--shield", "arrival", *SMALL["dqn"]]),
        (["suite-fair-v1", "random-collect"], SMALL["ppo"]),
        (["suite-fleet-v1"], ["--algo", "dqn", *SMALL["dqn"]]),
        (["paper-single", "random-wide"], [*SMALL["ppo"], "routes=true"]),
    ],
)
def test_a_list_is_a_training_set_that_a_run_keeps(scenarios, flags, trainer, no_report):
    assert trainer("--scenario", *scenarios, "--out", "a", *flags) == 0
    assert trainer("--resume", "a", "--scenario", *scenarios, "--steps", 1600) == 0
    first, resumed = no_report
    assert first.sources == resumed.sources
    assert len({each.name for each in resumed.reference_scenarios()}) > 2
    assert agents.fly(first.reference_scenarios()[0], agents.load_agent("a")).flight


@pytest.mark.slow
def test_what_cannot_learn_from_a_list_is_refused(trainer, capsys):
    for flags, words in [
        (["random", "random-fair"], "has the block 'progress'"),
        (["suite-v1", "--teacher", "global"], "wide family or list"),
        (["suite-city-v1", "--set", "belief=true"], "one city's sum rate"),
    ]:
        assert (trainer("--scenario", *flags), words in capsys.readouterr().err) == (2, True)
