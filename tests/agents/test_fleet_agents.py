import numpy as np
import pytest

import agents
import planners
import uav_env
from uav_bench.cli import train
from uav_env import InputError
from uav_env.inputs.loading import load

FAMILY = load("random-fleet")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sum-rate", "max-min"])
def test_training_makes_an_agent_for_any_number_of_uavs(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.training.report", lambda run: None)
    uavs = "".join(f"[[fleet.uavs]]\nstart = [{x}, 0]\nend = [{x}, 500]\n" for x in (0, -99))
    (file := tmp_path / "f.toml").write_text(f"[objective]\nkind = '{kind}'\n[random]\n{uavs}")
    options = ["--steps", "400", "--set", "num_envs=8", "batch_size=100"]
    assert train.main(["--scenario", str(file), "--out", str(tmp_path / "run"), *options]) == 0
    agent = agents.load_agent(tmp_path / "run")
    assert agents.fly(FAMILY.replace(kind=kind), agent).status == "feasible"
    with pytest.raises(InputError, match=r"needs a \[fleet\]"):
        agents.fly(load("random").replace(kind=kind), agent)


@pytest.mark.slow
def test_a_fleet_trains_with_batteries_fairness_and_water_filling(tmp_path, monkeypatch):
    mixture = FAMILY.draw(0).replace(kind="proportional-fair", power="water-filling", battery_wh=4)
    monkeypatch.setattr("uav_bench.reports.training.report", lambda run: None)
    monkeypatch.setattr(train, "load_all", lambda names: [mixture])
    options = ["--steps", "300", "--set", "num_envs=3", "batch_size=50", "width=8", "layers=[8]"]
    assert train.main(["--out", str(tmp_path / "run"), *options]) == 0
    agent = agents.load_agent(tmp_path / "run")
    assert agents.fly(mixture, agent).status == "feasible"
    with pytest.raises(InputError, match=r"needs a vehicle\.battery_wh"):
        agents.fly(mixture.replace(battery_wh=None), agent)


@pytest.mark.slow
def test_the_fleet_agent_beats_dc():
    agent, scores = agents.load_agent("pretrained-fleet"), []
    for seed in range(3):
        scenario = uav_env.load_scenario("random-fleet", 2000 + seed)
        results = agents.fly(scenario, agent), planners.plan(scenario, "dc")
        scores.append([result.flight.score for result in results])
    assert np.subtract(*np.mean(scores, axis=0)) > 0
