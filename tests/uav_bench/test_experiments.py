"""From a command line to a merged run: labels, parameters, lists, seeds, metrics and shards."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
import planners
import uav_bench
import uav_env
from uav_bench.reports.scoreboard import estimate
from uav_bench.runs.cases import parse_sweeps
from uav_bench.runs.naming import split_label, split_parameters
from uav_env import InputError

MINE = """
import numpy as np

def plan(scenario, width=0):
    print("flown")
    path = np.linspace([0, 0], [0, 1000], 51)
    path[:, 0] = width * np.sin(np.linspace(0, np.pi, 51))
    return path
"""
QUICK = "--planner", "straight", "detour", "--scenario", "random", "--no-reference"


@pytest.fixture(autouse=True)
def project(evaluate, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.figures.save", lambda *args: None)  # It is slow.
    Path("mine.py").write_text(MINE)


@pytest.fixture
def planned(monkeypatch):
    """The names of the built-in planners that have run."""
    names, plan = [], planners.plan
    monkeypatch.setattr(planners, "plan", lambda s, n, **k: names.append(n) or plan(s, n, **k))
    return names


def timeless(text):
    document = json.loads(text)
    rows = document["results"] + document["scoreboard"]
    return [row | {"seconds": 0} for row in rows], document["cases"]


@pytest.mark.parametrize(
    ("text", "label", "name", "parameters"),
    [
        ("dc", "", "dc", {}),
        ("My SCA = mine.py:plan(width=-5, fast=true)", "My SCA", "mine.py:plan", None),
        (r"SCA ($\rho=1$)=mine.py:plan", r"SCA ($\rho=1$)", "mine.py:plan", {}),
        ("a=dc(solver=clarabel)", "a", "dc", {"solver": "clarabel"}),
        ("lr=0.1/run (2)", "", "lr=0.1/run (2)", {}),
        ("A=lr=0.1/run (2)(shield='arrival')", "A", "lr=0.1/run (2)", {"shield": "arrival"}),
        ("A=lr=0.1/run (2)", "A", "lr=0.1/run (2)", {}),
    ],
)
def test_labels_and_parameters_are_told_from_the_names_of_files(text, label, name, parameters):
    Path("lr=0.1/run (2)").mkdir(parents=True)
    found, rest = split_label(text)
    wanted = {"width": -5, "fast": True} if parameters is None else parameters
    assert (found, *split_parameters(rest)) == (label, name, wanted)


def test_one_function_is_flown_with_each_set_of_parameters(evaluate):
    methods = "Wide=mine.py:plan(width=90)", "mine.py:plan(width=9)", "global(gap=0.5)"
    rows = json.loads(evaluate("--planner", *methods, "--json")[1])["results"]
    assert [row["method"] for row in rows] == ["Wide", *methods[1:]]
    assert [row["trajectory"][25][0] for row in rows[:2]] == [90, 9]
    assert rows[2]["gap"] > 0.01


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5:15:5", [5, 10, 15]),
        ("2:4", [2, 3, 4]),
        (" -10 : 0 : 5, 7", [-10, -5, 0, 7]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:1:-1", [3, 2, 1]),
    ],
)
def test_a_range_has_both_its_ends(text, values):
    assert repr(parse_sweeps([f"k={text}"])["k"]) == repr(values)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sweep power_dbm=0:5:30", "FIRST:LAST:STEP"),
        ("--sweep power_dbm=0:5:0", "FIRST:LAST:STEP"),
        ("--sweep power_dbm=0:1e30", "FIRST:LAST:STEP"),
        ("--planner mine.py:plan(wdith=1)", "unexpected keyword argument 'wdith'"),
        ("--planner mine.py:plan(1)", "Parameters are written"),
        ("--planner mine.py:plan(width=open('x','w'))", "Parameters are written"),
        ("--planner straight(gap=0.1)", "straight has no 'gap'"),
        ("--planner global(gap=small)", "gap can't be 'small'"),
        ("--agent pretrained(sheild=false)", "Did you mean 'shield'"),
        ("--agent pretrained(actions=discrete)", "actions='continuous'"),
        ("--shield arrival", "no agent is flown"),
        ("--baseline dc", "only a scoreboard"),
        ("--baseline detuor --planner detour --out o", "Did you mean 'detour'"),
        ("--columns score", "that --out writes"),
        ("--columns scroe --out o", "Did you mean 'score'"),
        ("--whole-band --scenario random-collect", "no score here is a rate"),
        (r"--maths --planner $\nosuch$=dc --out o", "can't be drawn"),
        ("--planner global(gap=0.2) --gap 0.1", "global is not flown with it"),
        ("--maths", "no effect without"),
        ("--shard 1/2", "need --out"),
        ("--shard 0/2 --out o", "counts from 1"),
        ("--shard 1/2 --out o", "more shards than"),
    ],
)
def test_bad_input_is_refused_before_any_flight(evaluate, planned, flags, words):
    code, _, err = evaluate(*flags.split())
    assert (code, words in err, planned, Path("o/run.json").exists()) == (2, True, [], False)


def test_a_list_has_one_scoreboard_with_the_bound_and_the_gaps():
    layouts = [uav_env.load_scenario("random", 0, n).replace(name="same") for n in range(3)]
    board = uav_bench.compare(["straight", "detour"], layouts, baseline="straight", out="o")
    bounds = np.array([planners.plan(each, "global").upper_bound for each in layouts])
    straight, detour = (np.array([row["score"] for row in board.rows[n::2]]) for n in (0, 1))
    _, row = board.summary
    assert row["mean_bound"] == pytest.approx(bounds.mean())
    assert row["gap"] == pytest.approx((1 - detour / bounds).mean())
    assert row["score_minus_straight"] == pytest.approx((detour - straight).mean())
    assert f"list: 3 scenarios, mean upper bound {bounds.mean():.2f}" in str(board)
    assert f"{bounds.mean():.2f}" in Path("o/scoreboard.md").read_text()
    assert f"No flight exceeds {bounds[0]:.2f}" in str(uav_bench.compare(["detour"], layouts[0]))


def test_a_mean_bound_counts_an_infeasible_scenario_as_0_and_is_left_out_if_one_has_none():
    def bounds():
        board = uav_bench.compare(["detour"], ["paper-single", "paper-multi"], changes=weak)
        return board.summary[0]["mean_bound"], [row["bound"] for row in board.rows]

    weak = {"power_dbm": 5}
    mean, (single, multi) = bounds()
    assert (multi, mean) == (0, single / 2)
    with pytest.MonkeyPatch.context() as patch:
        plan = planners.plan
        silent = planners.PlanResult(None)
        patch.setattr(
            planners, "plan", lambda s, n, **k: silent if len(s.users) > 1 else plan(s, n)
        )
        assert bounds() == (None, [single, None])


def test_the_interval_covers_the_truth_where_seeds_and_layouts_both_vary():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(60):
        sample = rng.normal(0, 1, (15, 1)) + rng.normal(0, 1, 10) + rng.normal(0, 0.1, (15, 10))
        _, low, high = estimate(sample)
        covered.append(low < 0 < high)
    assert np.mean(covered) > 0.85
    _, low, high = estimate(sample, minus=sample[:, 0] - 1)
    assert high - low == pytest.approx(4 * sample.mean(axis=0).std() / np.sqrt(10), rel=0.15)


def test_several_runs_of_a_method_are_one_row(evaluate):
    flags = "--planner", "A=mine.py:plan(width=0)", "A=mine.py:plan(width=60)", "straight"
    code, out, _ = evaluate(*flags, "--scenario", "suite-v1", "--episodes", 4, "--out", "o")
    assert (code, len(re.findall(r"^A \(2 runs\) ", out, re.MULTILINE))) == (0, 1)
    document = json.loads(Path("o/results.json").read_text())
    own = [row for row in document["results"] if row["method"] == "A"]
    row, _ = document["scoreboard"]
    assert [each["run"] for each in own] == [0, 1] * 4
    assert (row["scenarios"], row["runs"]) == (4, 2)
    assert row["mean_score"] == pytest.approx(np.mean([each["score"] for each in own]))
    assert json.loads(evaluate("--replay", "o", "--json")[1]) == document


def test_a_scenario_on_which_several_runs_fail_counts_once():
    runs = [lambda scenario: 1 / 0, lambda scenario: 2 / 0]
    (failure,) = uav_bench.compare({"A": runs}, "suite-v1", episodes=3).failures
    assert failure.startswith("A failed on 3 scenarios: ZeroDivisionError")


def test_a_score_that_is_no_rate_is_not_shown_as_a_rate_of_the_whole_band():
    scenarios = ["paper-single", "random-collect"]
    board = uav_bench.compare(["straight"], scenarios, whole_band=True, reference=False)
    assert ["bps/Hz\nof band" in table.headers for table in board.tables] == [True, False]


def test_the_scoreboard_says_how_often_which_shield_acted():
    north = agents.Agent("north", lambda env: lambda seen: [0, 0.4])
    lazy = agents.Agent("lazy", lambda env: lambda seen: [0, 0], env_options={"shield": "arrival"})
    board = uav_bench.compare([north, lazy, "straight"], "suite-v1", episodes=1, out="o")
    assert [row["shielded_rate"] for row in board.summary] == [0, 20 / 50, None]
    assert "lazy (arrival shield)" in str(board)


def test_a_metric_is_a_column_and_one_that_fails_loses_no_flight(planned):
    options = {"scenarios": "random", "episodes": 3, "reference": False}
    with pytest.raises(InputError, match=r"'east' failed on detour's .*IndexError") as caught:
        uav_bench.compare(["detour"], metrics={"east": lambda f: f.trajectory[99]}, **options)
    out = re.search(r"out='(.*?)'", str(caught.value))[1]
    del caught
    metrics = {"east": lambda flight: flight.trajectory[:, 0].max()}
    board = uav_bench.compare(["detour"], metrics=metrics, out=out, resume=True, **options)
    assert planned == ["detour"] * 3
    values = [each.flights["detour"].trajectory[:, 0].max() for each in board.comparisons]
    shutil.rmtree(out)
    assert [row["east"] for row in board.rows] == values
    assert board.summary[0]["east"] == pytest.approx(np.mean(values))
    assert "east" in str(board)
    for name in ("score", "mean_share", "runs"):
        with pytest.raises(InputError, match="built-in column"):
            uav_bench.compare(["straight"], metrics={name: metrics["east"]}, out=name)


@pytest.mark.parametrize("name", ["mean_share", "objective", "power", "run", "Jain"])
def test_a_metric_with_a_name_that_any_result_may_have_is_refused_before_any_flight(planned, name):
    with pytest.raises(InputError, match="built-in column"):
        uav_bench.compare(["straight"], metrics={name: lambda flight: 1.0})
    assert planned == []


def test_after_an_edit_only_that_method_is_flown_again(evaluate, planned):
    flags = "--planner", "mine.py:plan", "detour", "--scenario", "random", "--episodes", 2
    evaluate(*flags, "--out", "o")
    before = {path.name for path in Path("o/flights").iterdir()}
    Path("mine.py").write_text(MINE.replace("width=0", "width=30"))
    planned.clear()
    _, out, err = evaluate("--resume", "o", "--json")
    assert (planned, err.count("flown\n")) == ([], 2)
    assert before <= {path.name for path in Path("o").rglob("*.json")}
    assert timeless(out) == timeless(evaluate(*flags, "--json")[1])


def test_a_finished_run_is_not_read_again_unless_something_has_changed(evaluate, monkeypatch):
    first = evaluate(*QUICK, "--episodes", 3, "--out", "o")[1]
    with monkeypatch.context() as patch:
        patch.setattr("uav_bench.runs.run.restore", None)
        assert evaluate("--resume", "o")[:2] == (0, first)
    assert "minus straight" in evaluate("--resume", "o", "--baseline", "straight")[1]
    assert "minus straight" in Path("o/scoreboard.md").read_text()
    Path("o/flights.csv").unlink()
    assert "minus straight" in evaluate("--resume", "o")[1]
    assert Path("o/flights.csv").exists()
    (damaged := next(Path("o/flights").iterdir())).write_text("{")
    evaluate("--resume", "o")
    assert json.loads(damaged.read_text())["trajectory"]


def test_a_board_keeps_its_rows_when_its_folder_is_resumed():
    def board():
        return uav_bench.compare(["mine.py:plan"], reference=False, out="o", resume=True)

    old = [board(), board()]
    Path("mine.py").write_text(MINE.replace("width=0", "width=30"))
    assert board().rows[0]["score"] > old[0].rows[0]["score"] == old[1].rows[0]["score"]


@pytest.fixture
def shards(evaluate):
    flags = *QUICK, "--planner", "mine.py:plan", "--episodes", 4, "--sweep", "power_dbm=10,12"
    for number in (1, 2, 3):
        assert evaluate(*flags, "--shard", f"{number}/3", "--out", number)[0] == 0
    return flags


def test_merged_shards_are_the_whole_run(evaluate, shards, planned):
    assert [len(os.listdir(f"{number}/flights")) for number in (1, 2, 3)] == [9, 9, 6]
    _, merged, err = evaluate("--merge", 3, 1, 2, "--out", "all", "--json")
    assert (planned, "flown" in err) == ([], False)
    assert timeless(merged) == timeless(evaluate(*shards, "--json")[1])
    assert evaluate("--resume", "all", "--json")[1] == merged
    assert len(json.loads(evaluate("--resume", 3, "--json")[1])["cases"]) == 2


def test_shards_that_are_not_one_whole_run_are_refused(evaluate, shards):
    evaluate(*shards, "--seed", 1, "--shard", "3/3", "--out", "other")
    evaluate(*shards, "--out", "whole")
    shutil.copytree("3", "stopped", ignore=shutil.ignore_patterns("results.json"))
    before = {path: path.read_bytes() for path in Path().rglob("*.json")}
    for folders, words in [
        ("1 3", "these are missing: 2"),
        ("1 2 3 2", "2/3 is given twice"),
        ("1 2 other", "another run"),
        ("1 2 whole", "no shard"),
        ("1 2 stopped", "3/3 is unfinished"),
        ("1 2 nowhere", "no such file"),
    ]:
        code, _, err = evaluate("--merge", *folders.split(), "--out", "all")
        assert (code, words in err) == (2, True)
    assert "never overwritten" in evaluate("--merge", 1, 2, 3, "--out", 1)[2]
    assert before == {path: path.read_bytes() for path in Path().rglob("*.json")}


def test_compare_makes_and_merges_shards(planned):
    def run(**options):
        return uav_bench.compare(["detour"], "suite-v1", episodes=3, **options)

    parts = [run(shard=f"{n}/2", out=f"s{n}").rows for n in (1, 2)]
    assert run(merge=["s1", "s2"], out="all").rows == [parts[0][0], *parts[1], parts[0][1]]
    assert len(planned) == 3


def test_only_a_short_list_shows_each_scenario_too():
    layouts = [uav_env.load_scenario("random", 0, n) for n in range(5)]
    short, long = (uav_bench.compare(["straight"], layouts[:n], reference=False) for n in (4, 5))
    assert [len(list(board.tables)) for board in (short, long)] == [5, 1]
    assert [len(board.plot().axes) for board in (short, long)] == [4, 1]
    assert "Legal" in short.latex("legal")


def test_the_lowest_of_several_bounds_is_the_reference():
    for methods in (["global", "global(gap=0.5)"], ["global(gap=0.5)", "global"]):
        rows = uav_bench.compare(methods).rows
        assert rows[0]["bound"] == min(row["upper_bound"] for row in rows)


@pytest.mark.parametrize("methods", [{"": "dc"}, {"a": []}, {"a": ["dc"], "a (run 0)": "tour"}])
def test_a_label_that_would_hide_a_method_is_refused(methods):
    with pytest.raises(InputError, match="a label of its own"):
        uav_bench.compare(methods)
