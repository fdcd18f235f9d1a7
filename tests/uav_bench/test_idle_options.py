"""What a user asks for or hands in either counts or is refused."""

import json
import math
import shutil
from pathlib import Path

import pytest

import planners
from tests.support.cases import ROOT
from uav_bench import compare
from uav_env import InputError

RUN = "--planner straight --scenario random --seed 3 --no-reference --out o"


@pytest.fixture
def run(evaluate, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.folder.write_reports", lambda *args: None)
    assert evaluate(*RUN.split())[0] == 0


@pytest.mark.parametrize(
    "flag",
    [
        "--seed 0",
        "--seed 4",
        "--gap 0.1",
        "--solver clarabel",
        "--time-limit 5",
        "--no-shield",
        "--max-users 9",
        "--max-zones 2",
        "--vec-normalize a.pkl",
    ],
)
def test_a_resume_takes_no_flag_that_would_change_its_flights(evaluate, run, flag):
    before = Path("o/run.json").read_text()
    code, out, err = evaluate("--resume", "o", *flag.split())
    assert (code, out, f"{flag.split()[0]} would change" in err) == (2, "", True)
    assert Path("o/run.json").read_text() == before


def test_a_resume_may_repeat_the_runs_own_flags(evaluate, run):
    assert evaluate("--resume", "o", "--seed", 3, "--no-reference", "--gap", 0.01)[0] == 0


@pytest.mark.parametrize(
    "words",
    [
        "--no-shield",
        "--max-users 9",
        "--max-zones 2",
        "--trust-pickle",
        "--vec-normalize a.pkl",
        "--trust-pickle --agent pretrained",
        "--gap 0.01 --planner dc",
        "--gap 0.1 --scenario suite-v1 --episodes 2",
        "--solver ecos --planner global",
        "--time-limit 5 --agent pretrained",
        "--seed 1",
        "--seed 1 --scenario suite-v1 --episodes 2",
        "--episodes 2",
        "--jobs 2 --scheduler unused",
        "--gap 0.01 --replay r.json",
        "--seed 0 --replay r.json",
        "--jobs 1 --replay r.json",
        "--no-shield --replay r.json",
        "--dataset a-v0 --check",
        "--time-limit 5 --check",
        "--no-reference --play",
        "--seed 1 --reproduce-paper --out o",
        "--no-reference --reproduce-paper --out o",
    ],
)
def test_a_flag_with_no_effect_is_refused(evaluate, monkeypatch, words):
    monkeypatch.setattr(planners, "plan", None)
    monkeypatch.setattr("distributed.Client", None)
    code, out, err = evaluate(*words.split())
    assert (code, out, words.split()[0] in err, Path("o").exists()) == (2, "", True, False)


@pytest.mark.parametrize(
    "words",
    [
        "--gap 0.1 --planner straight --out o",
        "--solver clarabel --planner no-nfz",
        "--solver clarabel --planner global --scenario fleet.toml",
        "--time-limit 5 --agent pretrained --scenario random --episodes 2",
        "--no-shield --max-users 3 --agent pretrained",
        "--seed 2 --episodes 2 --planner straight --sweep shadowing_db=0,4",
    ],
)
def test_a_flag_that_counts_is_taken(evaluate, monkeypatch, words):
    monkeypatch.setattr("uav_bench.reports.folder.write_reports", lambda *args: None)
    monkeypatch.setattr(planners, "plan", lambda *args, **options: planners.PlanResult(None))
    shutil.copy(ROOT / "tests/cases/faults/fleet-gate.toml", "fleet.toml")
    assert evaluate(*words.split())[0] in (0, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"gap": 0.1},
        {"solver": "clarabel"},
        {"time_limit": 5},
        {"seed": 1},
        {"episodes": 2},
        {"changes": {"power_dbm": 5}, "sweep": {"Power_dBm": [6, 7]}},
        {"changes": {"power_dbm": 5}, "sweep": {"radio.power_dbm": [6, 7]}},
    ],
)
def test_an_argument_with_no_effect_is_refused(options):
    with pytest.raises(InputError, match=r"no effect|both set and swept"):
        compare([lambda scenario: None], reference=False, **options)


def test_a_users_result_keeps_its_account_but_proves_nothing(tmp_path, caplog):
    flight = planners.plan("paper-single", "straight").flight
    told = {"history": (-math.inf, 1, 2.5), "message": "Out of\nideas.", "solver": "mine"}
    methods = {
        "found": lambda scenario: planners.PlanResult(flight, 1e4, hindsight=True, **told),
        "none": lambda scenario: planners.PlanResult(None, proved_infeasible=True, **told),
    }
    compare(methods, reference=False, out=tmp_path / "o")
    found, none = json.loads((tmp_path / "o/results.json").read_text())["results"]
    for row in (found, none):
        assert (row["history"], row["message"]) == ([1, 2.5], "Out of ideas.")
        assert (row["solver"], row["upper_bound"]) == ("mine", None)
    assert (found["hindsight"], none["status"]) == (True, "not_found")
    assert "can't be checked" in caplog.text
