import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
import uav_bench
import uav_env
from agents.loading import SHIPPED, suited_agent
from tests.support.cases import case

WALL = [{"polygon": [(300, 250), (500, 250), (500, 260), (300, 260)]}]
TOWER = [{"polygon": WALL[0]["polygon"], "height_m": 500}]
ALONE = {"uavs": [{"start": (0, 0), "end": (0, 1000)}]}
MAX_MIN = {"kind": "max-min"}


each_rule = pytest.mark.parametrize(
    ("preset", "changes", "expected"),
    [
        ("paper-multi", {}, "generalist"),
        ("paper-multi", {"mobility": {"model": "gauss-markov"}}, "generalist"),
        ("paper-multi", {"fleet": ALONE, "zones": WALL}, "pretrained"),
        ("random-dynamic", {}, "pretrained-dynamic"),
        ("random-dynamic", {"zones": WALL}, "generalist"),
        ("random-dynamic", {"objective": MAX_MIN}, "pretrained-fair"),
        ("random-collect", {}, "pretrained-fair"),
        ("random-city", {}, "pretrained-city-v2"),
        ("random-city", {"buildings": TOWER}, "pretrained-city-v2"),
        ("random-city", {"buildings": TOWER, "channel": {}}, "generalist"),
        (
            "random-city",
            {"fleet": {"uavs": [{"start": (0, 0), "end": (0, 600)}]}},
            "pretrained-city",
        ),
        ("random-city", MAX_MIN, "pretrained-fair"),
        ("random-city-hidden", {"battery_wh": 5}, "pretrained-hidden"),
        ("random-energy", {}, "pretrained-energy"),
        ("random-energy", {"objective": MAX_MIN}, "pretrained-fair"),
        ("random-fleet", {}, "pretrained-fleet"),
        ("random-fleet", {"power": "water-filling"}, "pretrained-fleet"),
        ("random-fair", {"power": "water-filling"}, "pretrained-fair"),
        ("random-fair", {"fleet": ALONE}, "pretrained-fair"),
    ],
)


@each_rule
def test_the_first_rule_that_applies_decides(preset, changes, expected):
    assert suited_agent(uav_env.load_scenario(preset).replace(**changes)) == expected


@pytest.mark.slow
@each_rule
def test_auto_flies_as_the_agent_that_it_names(preset, changes, expected):
    scenario = uav_env.load_scenario(preset).replace(**changes)
    result = agents.fly(scenario, agents.load_agent("auto"))
    named = agents.fly(scenario, agents.load_agent(expected))
    assert (result.agent, named.agent) == (expected, None)
    assert np.array_equal(result.flight.trajectory, named.flight.trajectory)


def test_a_map_with_too_many_corners_for_routes_gets_an_agent_that_needs_none(monkeypatch):
    monkeypatch.setattr("uav_env.observation.routes._MAX_VERTICES", 3)
    assert suited_agent(uav_env.load_scenario("paper-multi").replace(zones=WALL)) == "pretrained"


def test_tables_and_stored_runs_say_which_agent_flew(evaluate):
    scenarios = "--scenario", "paper-single", "random-dynamic", "--no-reference"
    code, table, _ = evaluate("--agent", "auto", *scenarios, "--out", "run")
    assert code == 0 and "auto (generalist)" in table and "auto (pretrained-dynamic)" in table
    rows = json.loads(evaluate("--replay", "run", "--json")[1])["results"]
    assert [row["agent"] for row in rows] == ["generalist", "pretrained-dynamic"]
    assert "auto (pretrained-dynamic)" in Path("run/scoreboard.md").read_text()
    assert evaluate("--resume", "run")[1] == table


def test_a_scoreboard_names_every_agent_that_was_chosen():
    board = uav_bench.compare(["Auto", "straight"], "random", episodes=2, reference=False)
    assert [row.get("agent") for row in board.summary] == ["generalist", None]
    assert "Auto (generalist)" in str(board)


def test_a_run_of_the_user_that_is_called_auto_still_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("auto").mkdir()
    assert agents.fly("paper-single", agents.load_agent("auto")).agent == "generalist"
    shutil.copytree(SHIPPED / "pretrained", "auto", dirs_exist_ok=True)
    own = agents.fly("paper-single", agents.load_agent("auto"))
    assert own.agent is None
    assert (
        own.flight.score == agents.fly("paper-single", agents.load_agent("pretrained")).flight.score
    )


def test_asking_auto_for_a_policy_says_what_to_do():
    with pytest.raises(uav_env.InputError, match=r"Use agents\.fly"):
        agents.load_agent("auto").policy(None)


@pytest.mark.parametrize("preset", ["random", "random-energy", "random-city", "random-dynamic"])
def test_auto_refuses_an_objective_that_no_agent_trained_on(preset):
    scenario = uav_env.load_scenario(preset).replace(kind="energy-efficiency")
    with pytest.raises(uav_env.InputError, match=r"energy efficiency.*python train\.py"):
        agents.fly(scenario, agents.load_agent("auto"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (MAX_MIN, "under max-min"),
        ({"kind": "proportional-fair"}, "under proportional-fair"),
        ({"battery_wh": 5}, "with a battery"),
    ],
)
def test_auto_refuses_a_fleet_that_no_agent_trained_for(changes, words):
    scenario = uav_env.load_scenario("random-fleet").replace(**changes)
    with pytest.raises(uav_env.InputError, match=rf"a fleet {words}.*python train\.py"):
        agents.fly(scenario, agents.load_agent("auto"))


def test_the_command_refuses_that_before_it_flies(evaluate):
    words = "--scenario", case("faults/auto-efficiency"), "--planner", "straight", "--agent", "auto"
    code, table, error = evaluate(*words)
    assert (code, table) == (2, "") and "python train.py" in error
