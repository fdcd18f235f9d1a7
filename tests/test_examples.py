"""The scripts that lead from an experiment to a paper run, and write what they promise."""

import csv
import runpy
from pathlib import Path

import pytest

from tests.support.cases import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run


def scoreboard(folder):
    with Path(folder, "scoreboard.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["paper/sca.py", "rl/seeds.py"])
def test_an_example_is_short(name):
    assert len((ROOT / "examples" / name).read_text().splitlines()) <= 40


def test_a_users_sca_beats_the_straight_flight_and_stays_below_the_bound(run):
    run("paper/sca.py")
    rows = scoreboard("sca")
    for mine, straight in zip(rows[::5], rows[4::5], strict=True):
        scores = (straight["mean_score"], mine["mean_score"], mine["mean_bound"])
        assert sorted(scores, key=float) == list(scores)
        assert float(mine["legal_rate"]) == 1
    assert {"sweep.pdf", "convergence.pdf"} < {path.name for path in Path("sca").iterdir()}
    assert "Proposed SCA, $I = 12$ &" in Path("sca/scoreboard.tex").read_text()


def test_three_seeds_of_ppo_and_dqn_are_two_rows(run):
    run("rl/seeds.py", "1000", "3")
    rows = [(row["method"], row["runs"], row["scenarios"]) for row in scoreboard("seeds")]
    assert rows[:2] == [("PPO", "3", "3"), ("DQN", "3", "3")]


def test_ppo_lagrangian_trains_and_is_scored_under_the_arrival_shield(run, capsys):
    run("rl/ppo_lagrangian.py", "1000")
    assert "PPO-Lagrangian (arrival shield)" in capsys.readouterr().out
