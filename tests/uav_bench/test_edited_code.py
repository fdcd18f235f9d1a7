"""After an edit to any module that a method rests on, no old score is reported."""

import importlib
import json
import os
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import agents
import uav_env
from uav_bench import compare
from uav_bench.runs.run import Run
from uav_env import InputError
from uav_env.channel.models import CHANNEL_PLUGINS

BOW = """
import numpy as np

def bowed(width):
    path = np.linspace([0, 0], [0, 1000], 51)
    path[:, 0] = width * np.sin(np.linspace(0, np.pi, 51))
    return path
"""
exec(BOW, TRUTH := {})
PLANNERS = {
    "module": "import knob\ndef plan(s): return bowed(knob.WIDTH)",
    "value": "from knob import WIDTH\ndef plan(s): return bowed(WIDTH)",
    "indirect": "from between import WIDTH\ndef plan(s): return bowed(WIDTH)",
    "lazy": "def plan(s):\n    from between import WIDTH\n    return bowed(WIDTH)",
    "computed": "def plan(s): return bowed(__import__('kn' + 'ob').WIDTH)",
    "package": "def plan(s):\n    from kit import part\n    return bowed(part.WIDTH)",
}
QUICK = "--no-reference", "--json"


def score_at(width):
    return uav_env.score(uav_env.load_scenario("paper-single"), TRUTH["bowed"](width)).score


def turn_knob(width):
    """The size and the time stay the same, so that only the content tells of the edit."""
    for name in ("knob.py", "kit/knob.py"):
        Path(name).write_text(f"WIDTH = {width}\n")
        os.utime(name, (1e9, 1e9))


def forget_modules():
    """As if Python had been started again."""
    for name in list(sys.modules):
        if name.partition(".")[0] in ("mine", "knob", "between", "kit"):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def project(evaluate, monkeypatch):
    monkeypatch.setattr("sys.path", sys.path.copy())
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("uav_bench.reports.folder.write_reports", lambda *args: None)  # It is slow.
    Path("kit").mkdir()
    Path("kit/__init__.py").touch()
    Path("kit/part.py").write_text("from .knob import WIDTH")
    Path("between.py").write_text("from knob import WIDTH")
    turn_knob(10)
    with patch.dict(CHANNEL_PLUGINS):
        yield
    forget_modules()


def write_planner(kind):
    Path("mine.py").write_text(BOW + PLANNERS[kind])


def imported_planner(kind):
    write_planner(kind)
    sys.path.insert(0, os.getcwd())
    return importlib.import_module("mine")


def score_of(method, **options):
    (row,) = compare([method], reference=False, **options).rows
    return row["score"]


@pytest.mark.parametrize("kind", PLANNERS)
def test_a_resume_and_a_new_run_both_fly_the_edit(kind):
    write_planner(kind)
    assert score_of("mine.py:plan", out="o") == score_at(10)
    assert score_of("mine.py:plan", out="o", resume=True) == score_at(10)
    turn_knob(20)
    assert score_of("mine.py:plan") == score_at(20)
    for _ in range(2):
        assert score_of("mine.py:plan", out="o", resume=True) == score_at(20)
        assert len(list(Path("o/outdated").glob("*/*.json"))) == 1
        forget_modules()
    turn_knob(10)
    assert score_of("mine.py:plan", out="o", resume=True) == score_at(10)


def test_cached_bytecode_is_not_taken_for_the_edit(monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    write_planner("indirect")
    assert score_of("mine:plan") == score_at(10)
    turn_knob(20)
    assert score_of("mine:plan") == score_at(20)


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--agent mine:act", "import knob\ndef act(o): return [knob.WIDTH / 100, 0.5]"),
        (
            "--agent kit.pilot:Pilot",
            "class Pilot:\n def __call__(self, o):\n  from . import part\n"
            "  return [part.WIDTH / 100, 0.5]",
        ),
        (
            "--plugin mine.py --planner straight --scenario a.toml",
            "import uav_env\ndef loss(d, h):\n import knob\n return 0 * d + knob.WIDTH / 10\n"
            "uav_env.register_channel('mine', loss)",
        ),
    ],
    ids=["function", "class", "plugin"],
)
def test_agents_and_plugins_are_watched_too(evaluate, flags, code):
    Path("a.toml").write_text("users = [{position = [800, 800]}]\nchannel = {model = 'mine'}")
    Path("mine.py").write_text(code)
    Path("kit/pilot.py").write_text(code)

    def score(*more):
        return json.loads(evaluate(*flags.split(), *QUICK, *more)[1])["results"][0]["score"]

    old = score("--out", "o")
    turn_knob(20)
    if "--plugin" in flags:  # A model changes the problem, and so every method's flights.
        assert "changed since" in evaluate(*flags.split(), *QUICK, "--resume", "o")[2]
    else:
        assert score("--resume", "o") == score()
    new = score()
    forget_modules()
    assert old != new == score()


def test_an_edit_to_one_method_leaves_the_flights_of_another(evaluate):
    Path("good.py").write_text(BOW + "def plan(s):\n    print('flown')\n    return bowed(5)")
    Path("mine.py").write_text(
        BOW + "import knob\ndef plan(s): return bowed(1 / (knob.WIDTH - 10))"
    )
    assert (
        "failed" in evaluate("--planner", "mine.py:plan", "good.py:plan", *QUICK, "--out", "o")[2]
    )
    turn_knob(11)
    _, out, err = evaluate("--resume", "o", "--json")
    assert [row["score"] for row in json.loads(out)["results"]] == [score_at(1), score_at(5)]
    assert "flown" not in err


@pytest.mark.parametrize("kind", ["module", "lazy"])
def test_two_folders_may_have_modules_of_one_name(kind):
    for width in (30, 40):
        (folder := Path(f"v{width}")).mkdir()
        (folder / "mine.py").write_text(BOW + PLANNERS[kind])
        (folder / "knob.py").write_text(f"WIDTH = {width}")
        (folder / "between.py").write_text("from knob import WIDTH")
    board = compare(["v30/mine.py:plan", "v40/mine.py:plan"], reference=False)
    assert [row["score"] for row in board.rows] == [score_at(30), score_at(40)]


@pytest.mark.parametrize("kind", ["module", "value"])
def test_a_function_in_memory_is_refused_until_it_is_reloaded(kind):
    mine = imported_planner(kind)
    assert score_of(mine.plan, out="o") == score_at(10)
    turn_knob(20)
    with pytest.raises(InputError, match=r"knob\.py has changed since"):
        score_of(mine.plan)
    importlib.reload(sys.modules["knob"])
    if kind == "value":
        with pytest.raises(InputError, match="Reload mine"):
            score_of(mine.plan)
        importlib.reload(mine)
    assert score_of(mine.plan) == score_at(20)
    assert score_of(mine.plan, out="o", resume=True) == score_at(20)


def test_an_agent_in_memory_is_watched():
    sys.path.insert(0, os.getcwd())
    code = "def policy(env):\n import knob\n return lambda o: [knob.WIDTH / 100, 0.5]"
    exec(code, notebook := {"__name__": "__main__"})
    agent = agents.Agent("mine", notebook["policy"])
    old = score_of(agent, out="o")
    turn_knob(20)
    assert score_of(agent, out="o", resume=True) == score_of(agent) != old


def test_a_module_that_was_first_named_and_then_imported_can_be_reloaded():
    write_planner("indirect")
    assert score_of("mine:plan") == score_at(10)
    mine = importlib.import_module("mine")
    turn_knob(20)
    for _ in range(2):
        with pytest.raises(InputError, match="has changed since"):
            score_of(mine.plan)
    for name in ("knob", "between", "mine"):
        importlib.reload(sys.modules[name])
    assert score_of(mine.plan) == score_at(20)


def test_a_model_that_the_program_registered_is_watched():
    sys.path.insert(0, os.getcwd())
    Path("mine.py").write_text("import knob\ndef loss(d, h): return 0 * d + knob.WIDTH / 10")

    def resume():
        uav_env.register_channel("mine", importlib.import_module("mine").loss)
        return score_of("straight", changes={"channel": {"model": "mine"}}, out="o", resume=True)

    assert resume() == resume()
    turn_knob(20)
    forget_modules()
    with pytest.raises(InputError, match="holds flights of code that has changed"):
        resume()


@pytest.mark.parametrize("keeps_bytecode", [True, False])
def test_an_edit_between_the_import_and_the_first_run_is_noticed(monkeypatch, keeps_bytecode):
    monkeypatch.setattr("sys.dont_write_bytecode", not keeps_bytecode)
    mine = imported_planner("module")
    if keeps_bytecode:
        turn_knob(20)
    else:
        write_planner("lazy")
    with pytest.raises(InputError, match="has changed since"):
        score_of(mine.plan)


def test_an_edit_during_a_run_changes_none_of_its_flights():
    edit = "open('knob.py', 'w').write('WIDTH = 20')"
    Path("mine.py").write_text(
        BOW + f"import knob\ndef plan(s):\n {edit}\n return bowed(knob.WIDTH)"
    )
    board = compare(["mine.py:plan"], sweep={"name": ["a", "b"]}, reference=False)
    assert [row["score"] for row in board.rows] == [score_at(10)] * 2


@pytest.mark.slow
def test_a_worker_that_reads_another_version_gives_no_score(monkeypatch):
    write_planner("module")
    complete = Run.complete
    monkeypatch.setattr(Run, "complete", lambda *args: turn_knob(20) or complete(*args))
    (row,) = compare(["mine.py:plan"], reference=False, jobs=2).rows
    assert (row["score"], "another version of" in row["message"]) == (None, True)


@pytest.mark.slow
def test_a_live_cluster_flies_the_code_as_it_is_now():
    from distributed import LocalCluster

    mine = imported_planner("value")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **local) as c:
        for width in (10, 20):
            turn_knob(width)
            importlib.reload(sys.modules["knob"])
            importlib.reload(mine)
            assert score_of(mine.plan, scheduler=c.scheduler_address) == score_at(width)
        forget_modules()
        for number, kind in enumerate(PLANNERS):
            write_planner(kind)
            for width in (30 + number, 40 + number):
                turn_knob(width)
                assert score_of("mine.py:plan", scheduler=c.scheduler_address) == score_at(width)
