import csv
import importlib
import io
import json
from pathlib import Path

import numpy as np
import pytest

import agents
import uav_env
from tests.support.cases import planned
from tests.support.scenarios import BOWED_PATH
from uav_bench.comparing import compare

pytestmark = pytest.mark.slow

CODE = """
import numpy as np

def plan(scenario):
    spec = scenario.flight
    return np.linspace(spec.start, spec.end, spec.slots + 1)

def crash(scenario):
    print("thinking")
    return 1 / 0

def short(scenario):
    return plan(scenario)[1:]

def nothing(scenario):
    return None

def leave(scenario):
    raise SystemExit(3)
"""


@pytest.fixture
def mine(evaluate):
    Path("Mine.py").write_text(CODE)
    return evaluate


def rows_of(out):
    return {row["method"]: row for row in json.loads(out)["results"]}


def timeless(rows):
    return [row | {"seconds": 0} for row in rows]


def test_a_file_and_a_module_score_as_the_planner_that_they_copy(mine):
    Path("own_package").mkdir()
    Path("own_package/paths.py").write_text(CODE)
    names = "Mine.py:plan", "own_package.paths:plan", "straight"
    code, out, _ = mine("--planner", *names, "--json", "--plot", "a.png", "--jobs", 2)
    assert code == 0
    assert [row["score"] for row in rows_of(out).values()] == pytest.approx([942.9863] * 3)
    assert tuple(rows_of(out)) == names


def test_faults_are_named_in_their_rows_and_the_run_goes_on(mine):
    names = [f"Mine.py:{name}" for name in ("crash", "short", "nothing", "leave", "plan")]
    code, out, err = mine("--planner", *names, "--json")
    crash, short, nothing, leave, fine = rows_of(out).values()
    assert (code, fine["status"], "thinking" in err) == (0, "feasible", True)
    assert "ZeroDivisionError: division by zero (line 10 of Mine.py)" in crash["message"]
    assert "shape (51, 2)" in short["message"] and "(50, 2)" in short["message"]
    assert (nothing["status"], nothing["message"]) == ("not_found", "It returned no flight.")
    assert "SystemExit" in leave["message"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Mine.py", "Mine.py:plan"),
        ("Mine.py:pln", "Did you mean 'plan'"),
        ("gone.py:plan", "can't be loaded"),
        ("detuor", "Did you mean 'detour'"),
    ],
)
def test_a_wrong_name_is_refused_before_the_work(mine, name, words):
    code, out, err = mine("--planner", name, "--out", "run")
    assert (code, out, words in err, Path("run").exists()) == (2, "", True, False)


def test_compare_gives_the_command_lines_table_and_rows(mine):
    flags = "--scenario", "suite-v1", "--episodes", 4, "--out", "run"
    _, out, _ = mine("--planner", "Mine.py:plan", "detour", *flags)
    exec(CODE, notebook := {"__name__": "__main__"})
    methods = {"Mine.py:plan": notebook["plan"], "detour": "detour"}
    board, shared = (compare(methods, "suite-v1", episodes=4, jobs=jobs) for jobs in (1, 2))
    assert timeless(board.rows) == timeless(shared.rows)
    saved = list(csv.DictReader(io.StringIO(Path("run/flights.csv").read_text())))
    assert [list(row) for row in saved] == [list(row) for row in board.rows]
    assert [float(row["share_of_best"]) for row in saved] == [
        r["share_of_best"] for r in board.rows
    ]
    assert [line[:-8] for line in out.strip().splitlines()] == [
        line[:-8] for line in str(board).splitlines()
    ]


def test_resuming_keeps_finished_flights_and_takes_a_mended_method(mine):
    flags = "--scenario", "random", "--episodes", 2, "--sweep", "power_dbm=10,12", "--no-reference"
    assert mine("--planner", "Mine.py:crash", "straight", *flags, "--out", "run")[0] == 0
    Path("Mine.py").write_text(CODE.replace("1 / 0", "plan(scenario)"))
    code, out, err = mine("--resume", "run", "--json")
    scores = [row["score"] for row in json.loads(out)["results"]]
    assert (code, scores[::2], err.count("thinking")) == (0, scores[1::2], 4)
    assert "thinking" not in mine("--resume", "run")[2]
    Path("Mine.py").write_text(CODE)
    err = mine("--resume", "run")[2]
    assert "Moved 4 flights of changed methods" in err
    assert "ZeroDivisionError" in err
    assert [len(list(edit.iterdir())) for edit in Path("run/outdated").iterdir()] == [4, 4]


def test_a_planner_sees_only_what_is_known_at_take_off():
    seen = []

    def spy(scenario):
        seen.append(scenario)
        scenario.airspace.exact[:] = 0
        return np.linspace([0, 0], [0, 1000], 51)

    blocked = uav_env.load_scenario("random-dynamic").replace(
        zones=[{"center": (0, 500), "radius_m": 9}]
    )
    (row,) = compare([spy], blocked, reference=False).rows
    assert (seen[0].is_time_invariant, seen[0].users) == (True, blocked.users)
    assert (row["method"], row["status"]) == ("spy", "violates")


def test_labels_decide_nothing_and_stay_text(tmp_path):
    methods = {"global": "straight", "<b>$x$": "global", "=agent": agents.load_agent("pretrained")}
    board = compare(methods, sweep={"power_dbm": np.array([10])}, out=tmp_path / "run")
    shares = [row["share_of_best"] for row in board.rows]
    assert shares[0] < 0.4 < 0.9 < shares[2] < shares[1] == 1
    assert "&lt;b&gt;$x$" in board._repr_html_()
    assert "'=agent" in (tmp_path / "run/flights.csv").read_text()
    with pytest.raises(uav_env.InputError, match="never overwritten"):
        compare(methods, out=tmp_path / "run")
    again = compare(methods, sweep={"power_dbm": [10]}, out=tmp_path / "run", resume=True)
    assert again.rows == board.rows


def test_an_exported_flight_comes_back_with_its_score(evaluate):
    assert evaluate("--planner", "dc", "--export", "dc.csv")[0] == 0
    np.save("short.npy", BOWED_PATH[1:])
    code, out, _ = evaluate("--flight", "dc.csv", "short.npy", "--json", "--out", "run")
    ours, short = rows_of(out).values()
    assert (code, ours["score"]) == (0, planned("paper-single", "dc").flight.score)
    assert "(50, 2)" in short["message"]
    assert rows_of(evaluate("--resume", "run", "--json")[1])["dc.csv"] == ours
    assert "reads this file" in evaluate("--flight", "dc.csv", "--export", "dc.csv")[2]


def test_workers_fly_the_method_as_it_is_now(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("straight", "detour"):
        code = f"import planners\ndef plan(s): return planners.plan(s, '{name}').flight.trajectory"
        (tmp_path / "edited.py").write_text(code)
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module("edited"))
        mine, theirs = compare([module.plan, name], reference=False, jobs=2).rows
        assert mine["score"] == theirs["score"]
