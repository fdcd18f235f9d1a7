import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import planners
from tests.support.cases import ROOT
from uav_bench.runs.workers import open_workers

QUICK = ["--planner", "detour", "straight", "--scenario", "random", "--no-reference"]


def timeless(text):
    document = json.loads(text)
    return [row | {"seconds": 0} for row in document["results"] + document["scoreboard"]]


@pytest.mark.slow
def test_serial_local_and_cluster_runs_give_the_same_flights(evaluate):
    from distributed import LocalCluster

    Path("mine.py").write_text("def act(o):\n    print('noise')\n    return o[10:12]")
    args = *QUICK, "--planner", "dc", "--agent", "mine:act", "--episodes", 2, "--json"
    serial = timeless(evaluate(*args)[1])
    assert all(row["trajectory"] for row in serial[:8])
    assert timeless(evaluate(*args, "--jobs", 2)[1]) == serial
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        assert timeless(evaluate(*args, "--scheduler", cluster.scheduler_address)[1]) == serial


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_table(evaluate, monkeypatch):
    args = [*QUICK, "--episodes", "150"]
    with subprocess.Popen([sys.executable, ROOT / "evaluate.py", *args, "--out", "o"]) as process:
        while len(list(Path("o/flights").glob("[!.]*"))) < 20 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = list(Path("o/flights").glob("[!.]*"))
    assert 20 <= len(kept) < 300
    kept[0].write_text("{")
    unbroken, calls, plan = timeless(evaluate(*args, "--json")[1]), [], planners.plan
    monkeypatch.setattr(planners, "plan", lambda *a, **k: calls.append(a) or plan(*a, **k))
    assert timeless(evaluate("--resume", "o", "--json")[1]) == unbroken
    assert len(calls) == 300 - len(kept) + 1


def test_a_run_is_never_overwritten_but_may_grow(evaluate):
    assert evaluate(*QUICK, "--episodes", 2, "--out", "o")[0] == 0
    before = Path("o/results.json").read_text()
    for extra, words in (([], "never overwritten"), (["--resume", "--seed", 1], "other scenarios")):
        code, _, err = evaluate(*QUICK, "--episodes", 2, "--out", "o", *extra)
        assert (code, words in err, Path("o/results.json").read_text()) == (2, True, before)
    assert "3 scenarios" in evaluate(*QUICK, "--episodes", 3, "--out", "o", "--resume")[1]


def test_a_failing_method_loses_nothing_else(evaluate):
    Path("mine.py").write_text("def act(o): raise SystemExit('no fuel')")
    code, out, err = evaluate(*QUICK, "--agent", "mine:act", "--episodes", 2, "--json")
    assert code == 0
    assert [bool(row["trajectory"]) for row in json.loads(out)["results"]] == [
        True,
        True,
        False,
    ] * 2
    assert "mine:act failed on 2 scenarios" in err


def test_an_unreachable_scheduler_is_refused_before_anything_is_written(evaluate, monkeypatch):
    monkeypatch.setattr("uav_bench.runs.workers._CONNECT_S", 0.3)
    with socket.socket() as ours:  # Bound, so that nothing else can be listening there.
        ours.bind(("127.0.0.1", 0))
        code, _, err = evaluate("--scheduler", f"127.0.0.1:{ours.getsockname()[1]}", "--out", "o")
    assert (code, "No Dask scheduler" in err, Path("o").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--sweep", "powr=1,2"], "unknown key 'powr'"),
        (["--sweep", "power_dbm"], "KEY=V1"),
        (["--sweep", "slot_s=1,0"], "slot_s"),
        (["--out", "file/o"], "can't be written"),
        (["--out", "file"], "already exists"),
        (["--episodes", "0"], "--episodes"),
        (["--scenario", "random", "--episodes", "999999999"], "limit"),
        (["--scenario", "suite-v1/100"], "suite-v1/99"),
        (["--scenario", "suite-v1", "--video", "a.gif"], "at most 12"),
        (["--jobs", "0"], "--jobs"),
        (["--video", "a.avi"], ".mp4"),
        (["--reproduce-paper"], "--out"),
        (["--replay", "file", "--planner", "dc"], "can't be used with"),
        (["--resume", "nowhere"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_flight(evaluate, monkeypatch, args, words):
    Path("file").touch()
    monkeypatch.setattr(planners, "plan", None)
    code, out, err = evaluate(*args)
    assert (code, out, words in err) == (2, "", True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 2', "newer"),
        ('"format": 1', '"form": 1', "not a results file"),
        ("]}\n", "", "not valid JSON"),
        ('"trajectory": [[0.0, 0.0], ', '"trajectory": [', "damaged"),
        ('"case": 0', '"case": 7', "damaged"),
        ('"upper_bound": null', '"upper_bound": NaN', "damaged"),
        ('"results": [', '"results": [3, ', "damaged"),
        ('"method"', '"way"', "'method' is missing"),
    ],
)
def test_damaged_results_are_named(evaluate, old, new, words):
    text = evaluate("--planner", "straight", "--json")[1]
    Path("r.json").write_text(text, encoding="utf-16")
    assert evaluate("--replay", "r.json", "--json")[1] == text
    Path("r.json").write_text(text.replace(old, new))
    code, out, err = evaluate("--replay", "r.json", "--json")
    assert (code, out, words in err, "r.json" in err) == (2, "", True, True)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="This system has no affinity.")
def test_every_core_means_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: {3})
    with open_workers(-1, None) as workers:
        assert workers.args == (1,)
