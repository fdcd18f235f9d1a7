import csv
import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planners
import uav_bench
import uav_env
from tests.support.cases import ROOT
from tests.support.marks import mostly_slow
from uav_bench.reports.scoreboard import estimate
from uav_env.problem.suites import member_for, suite


def test_statistics_match_known_values():
    sample = np.random.default_rng(0).normal(5, 2, 400)
    mean = estimate(sample)
    interval = stats.ttest_1samp(sample, 0).confidence_interval()
    assert mean == pytest.approx((sample.mean(), *interval), abs=0.012)
    middle, low, high = estimate(np.array([-90.0, 1, 2, 3, 4, 5, 6, 700]), trim=0.25)
    assert low < middle == 3.5 < high
    assert estimate(np.array([2.0, 2.0])) == (2, 2, 2)
    assert estimate(np.array([2.0, np.nan])) == (2, None, None)
    assert estimate(np.array([])) == (None, None, None)


def test_jains_index():
    def fairness(*min_rates):
        users = [{"position": (0, 0), "min_rate": rate} for rate in min_rates]
        scenario = uav_env.Scenario(users=users, flight={"end": (0, 0)})
        return uav_env.score(scenario, np.zeros((51, 2))).fairness

    assert (fairness(50, 50), fairness(0, 0, 0, 0)) == pytest.approx((1, 0.25))


def test_jains_index_leaves_out_slots_in_outage():
    users = [{"position": (0, 0), "min_rate": 50}] * 2
    scenario = uav_env.Scenario(users=users, flight={"end": (0, 0)}, allow_outages=True)
    path, counts = np.zeros((51, 2)), np.full((50, 2), 8)
    counts[:20] = 16, 0
    flight = uav_env.score(scenario, path, counts)
    assert (flight.outage.sum(), flight.fairness) == (20, pytest.approx(1))


@pytest.mark.parametrize("weak", ["straight", None])
def test_a_flight_that_beats_globals_is_the_best_found(weak, evaluate, monkeypatch):
    def feeble(scenario, options):
        return planners.PlanResult(weak and planners.plan(scenario, weak).flight, upper_bound=3000)

    monkeypatch.setattr("planners.optimum.planner.optimum", feeble)
    code, out, _ = evaluate("--planner", "global", "detour", "straight", "--out", "o")
    assert code == 0 and "detour: this is the best flight found" in out
    rows = json.loads(evaluate("--replay", "o", "--json")[1])["results"]
    low = rows[2]["score"] / rows[1]["score"]
    assert [row["share_of_best"] for row in rows] == [low * bool(weak), 1, low]
    assert [row["beats_reference"] for row in rows] == [False, True, False]
    board = uav_bench.compare(["detour"], "paper-single", sweep={"power_dbm": [10]})
    assert board.summary[0]["mean_share"] == 1 and "on 1 scenario it beats" in str(board)


@pytest.mark.slow
def test_no_share_of_a_suites_stored_best_is_above_one(monkeypatch):
    def beatable(scenario):
        member = member_for(scenario)
        return member._replace(best=0.999 * member.best)

    monkeypatch.setattr("uav_bench.runs.cases.member_for", beatable)
    board = uav_bench.compare(["global"], "suite-v1", episodes=6, gap=0.001)
    assert any(row["beats_reference"] for row in board.rows)
    assert max(row["share_of_best"] for row in board.rows) == 1


def test_the_csv_has_the_columns_of_every_row(tmp_path):
    lone = uav_env.load_scenario("paper-multi")
    uavs = [{"start": (x, 0), "end": (x, 1000)} for x in (0, -70)]
    scenarios = [lone, lone.replace(name="two", fleet={"uavs": uavs}, kind="max-min")]
    uav_bench.compare(["straight"], scenarios, reference=False, out=tmp_path / "o")
    with (tmp_path / "o/flights.csv").open(newline="") as file:
        one, two = csv.DictReader(file)
    keys = "separation_m", "separation_violations", "objective"
    assert [(one[key], two[key]) for key in keys] == [("", "70.0"), ("", "0"), ("", "max-min")]


def test_the_scoreboard_follows_from_the_flights(evaluate):
    args = "--planner", "dc", "straight", "--scenario", "random", "--episodes", 4, "--seed", 3
    code, out, _ = evaluate(*args, "--json", "--out", "o")
    document = json.loads(out)
    assert (code, document) == (0, json.loads(Path("o/results.json").read_text()))
    dc, straight = (
        np.array([r["share_of_best"] for r in document["results"][i::2]]) for i in (0, 1)
    )
    optimum = planners.plan(uav_env.load_scenario("random", 3, 2), "global").flight.score
    assert dc[2] == document["results"][4]["score"] / optimum
    row = document["scoreboard"][1]
    assert row["mean_share"] == pytest.approx(straight.mean())
    assert row["iqm_share"] == pytest.approx(np.sort(straight)[1:3].mean())
    assert row["minus_dc"] == pytest.approx((straight - dc).mean())
    assert row["legal_rate"] == (straight > 0).mean()
    assert {"profile.png", "scoreboard.tex", "run.json"} < {p.name for p in Path("o").iterdir()}
    assert json.loads(evaluate("--replay", "o", "--json")[1]) == document


def test_sweeps_keep_the_layouts_unless_they_are_what_varies(evaluate):
    def scenarios(*sweeps):
        out = evaluate(
            "--planner",
            "straight",
            "--scenario",
            "random",
            "--no-reference",
            "--json",
            "--sweep",
            *sweeps,
        )[1]
        return [uav_env.Scenario(**each["scenario"]) for each in json.loads(out)["cases"]]

    a, b, c, _ = scenarios("Power_dBm=0,20", "end=[0,900],[0,800]")
    assert (a.users, a.radio.power_dbm, b.flight.end, c.radio.power_dbm) == (
        c.users,
        0,
        (0, 800),
        20,
    )
    assert [len(each.users) for each in scenarios("random.users=2,10", "subcarriers=32")] == [2, 10]
    assert [user.min_rate for user in scenarios("users[2].min_rate=7")[0].users] == [3, 7, 3, 3, 3]


@pytest.mark.parametrize("name", ['=HYPERLINK("x")', r"[a]|<b>$\input{x}&_%", "../../*up"])
def test_names_stay_text(evaluate, name):
    Path("a.toml").write_text(f"name = '{name}'\n[[users]]\nposition = [5, 5]")
    code, out, _ = evaluate(
        "--planner",
        "straight",
        "--scenario",
        "a.toml",
        "--sweep",
        "power_dbm=-1,9",
        "--no-reference",
        "--out",
        "o",
    )
    assert (code, name in out, sorted(p.name for p in Path().iterdir())) == (
        0,
        True,
        ["a.toml", "o"],
    )
    row = next(csv.DictReader(Path("o/flights.csv").read_text().splitlines()))
    assert (row["scenario"], row["sweep_power_dbm"]) == ("'" * name.startswith("=") + name, "-1")
    line = Path("o/scoreboard.md").read_text().splitlines()[2]
    assert re.sub(r"\\(.)", r"\1", re.split(r"(?<!\\)\|", line)[1]) == f" {name}, power_dbm=-1 "
    line = uav_bench.compare({name: "straight"}, reference=False).latex().splitlines()[4]
    assert not re.search(r"^\[|\\input|(?<!\\)[$%_]|<", line)
    assert len(re.split(r"(?<!\\)&", line)) == 3


def test_the_suite_is_frozen():
    text = (ROOT / "uav_env/problem/suites/suite-v1.json").read_text()
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "fa6481b8a0c69772"
    assert len(suite("suite-v1")) == 100
    assert all(0 < 1 - each.best / each.upper_bound <= 0.002 for each in suite("suite-v1"))


@pytest.mark.parametrize("number", mostly_slow([3, 35, 50, 60, 80, 90], quick=2))
def test_stored_bounds_agree_with_fresh_ones(number):
    _, best, bound, _ = suite("suite-v1")[number]
    result = planners.plan(f"suite-v1/{number}", "global")
    assert 0.998 * best <= result.flight.score <= bound
    assert best <= result.upper_bound


@pytest.mark.slow
def test_the_paper_is_reproduced(evaluate, monkeypatch):
    monkeypatch.setattr("uav_bench.paper.reproduction.POWERS_DBM", (6, 7, 10))
    code, out, _ = evaluate("--reproduce-paper", "--out", "p")
    assert (code, out.count("measured:"), "reconstruction" in out) == (0, 11, True)
    assert "proved infeasible below 7, and one user below 6" in " ".join(out.split())
    assert [len(list(Path("p").glob(f"*-user-*.{kind}"))) for kind in ("png", "pdf", "csv")] == [
        4
    ] * 3
    rows = list(csv.DictReader(Path("p/multi-user-throughput.csv").read_text().splitlines()))
    assert [row["status"] for row in rows if row["method"] == "global"] == [
        "infeasible",
        "feasible",
        "feasible",
    ]


def test_a_board_plots_its_flights_or_its_profiles():
    board = uav_bench.compare(["straight"], "paper-single", reference=False)
    (axes,) = board.plot().axes
    assert np.allclose(axes.lines[0].get_xydata(), np.linspace((0, 0), (0, 1000), 51))
    (axes,) = uav_bench.compare(["straight"], "suite-v1", episodes=2).plot().axes
    assert "Share of the optimum" in axes.get_xlabel()
    members = [f"suite-v1/{n}" for n in range(13)]
    with pytest.raises(uav_env.InputError, match="at most 12"):
        uav_bench.compare(["straight"], members, reference=False).plot("maps")
