"""No output replaces an input, a run's file or another output, and a full disk loses nothing."""

import json
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import minari
import numpy as np
import pytest

import planners
import uav_bench
import uav_env
from tests.support.cases import ROOT
from tests.support.marks import slow
from uav_env import InputError

STRAIGHT = "--planner", "straight"
RUN = *STRAIGHT, "--no-reference", "--out"
SITE = """
[site]
origin = { lat = 47, lon = 8 }
users = "users.csv"
zones = ["zones.geojson"]
[flight]
duration_s = 30
[mobility]
model = "tracks"
file = "data/walk.csv"
"""
SQUARE = [[8.002, 47.002], [8.003, 47.002], [8.003, 47.003], [8.002, 47.003], [8.002, 47.002]]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(evaluate, monkeypatch):
    """Checks that a command is refused before it plans, and changes no file."""

    def check(words, *args):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr(planners, "plan", None)
            code, out, err = evaluate(*args)
        assert (code, out, contents() == before) == (2, "", True), err
        assert words in err

    return check


@pytest.fixture
def site(evaluate):
    Path("site/data").mkdir(parents=True)
    Path("site/a.toml").write_text(SITE)
    Path("site/users.csv").write_text("name,x,y\nbob,200,700\n")
    Path("site/data/walk.csv").write_text("user,time,x,y\nann,0,100,500\nann,30,120,510\n")
    zone = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [SQUARE]}}
    Path("site/zones.geojson").write_text(json.dumps(zone | {"properties": {}}))
    return "--scenario", "site/a.toml"


@pytest.fixture
def stored(evaluate):
    shutil.copytree(ROOT / "tests/released/4314e60", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    "name",
    [
        "site/data/walk.csv",
        "site/data/../data/walk.csv",
        "SITE/data/Walk.CSV",
        "site/users.csv",
        "site/zones.geojson",
    ],
)
def test_an_export_never_replaces_a_scenarios_file(refused, site, name):
    refused("reads this file", *STRAIGHT, *site, "--export", name)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("flag", "name", "target"),
    [
        ("--export", "a.csv", "site/data/walk.csv"),
        ("--plot", "a.png", "site/a.toml"),
        ("--video", "a.gif", "mine.py"),
        ("--plot", "a.pdf", "plug.py"),
    ],
)
def test_a_link_to_an_input_is_that_input(refused, site, link, flag, name, target):
    Path("mine.py").write_text("def plan(scenario): pass")
    Path("plug.py").write_text("")
    link(target, name)
    methods = "--planner", "mine.py:plan", "--plugin", "plug.py"
    refused("reads this file", *methods, *site, flag, name)


def test_python_spares_inputs_and_runs_too(site, stored):
    board = uav_bench.compare(["straight"], site[1], reference=False)
    (comparison,) = board.comparisons
    before = contents()
    for name in ("site/data/walk.csv", "site/Users.csv", "evaluation/flights.csv"):
        with pytest.raises(InputError, match="Choose another name"):
            uav_env.export_flight(comparison.flights["straight"], name)
    assert contents() == before


def test_check_spares_its_inputs(refused, site):
    os.link("site/users.csv", "a.svg")
    refused("reads this file", "--check", *site, "--plot", "a.svg")


def test_a_file_that_the_users_code_reads_is_an_input(evaluate, refused):
    np.savetxt("way.csv", np.linspace([0, 0], [0, 1000], 51))
    Path("early.py").write_text("import numpy\nW = numpy.loadtxt('way.csv')\nplan = lambda s: W")
    refused("reads this file", "--planner", "early.py:plan", "--export", "way.csv")
    Path("late.py").write_text("import numpy\nplan = lambda s: numpy.loadtxt('way.csv')")
    before = contents()
    assert evaluate("--planner", "late.py:plan", "--export", "way.csv")[0] == 2
    assert contents() == before


@pytest.mark.parametrize("name", ["data/walk.csv", "users.csv"])
def test_a_replay_spares_the_files_that_its_scenario_names(evaluate, refused, site, name):
    Path("r.json").write_text(evaluate(*STRAIGHT, *site, "--json")[1])
    refused("reads", "--replay", "r.json", "--export", f"site/{name}")
    os.rename("site", "moved")
    refused("reads", "--replay", "r.json", "--export", f"moved/{name}")


def test_a_replay_spares_its_results(evaluate, refused):
    Path("r.csv").write_text(evaluate(*STRAIGHT, "--json")[1])
    refused("reads this file", "--replay", "r.csv", "--export", "r.csv")


def test_a_fleets_numbered_files_are_guarded(refused):
    Path("a-2.csv").write_text("x,y\n0,0\n")
    fleet = *STRAIGHT, "--scenario", ROOT / "tests/cases/faults/fleet-gate.toml"
    Path("reader.py").write_text("open('a-2.csv').close()")
    refused("reads this file", *fleet, "--plugin", "reader.py", "--export", "a.csv")
    refused("another output", *fleet, "--export", "b.csv", "B.csv")


@pytest.mark.parametrize(
    ("flag", "name"),
    [
        ("--export", "evaluation/flights.csv"),
        ("--export", "evaluation/Scoreboard.csv"),
        ("--export", "alias/flights.csv"),
        ("--export", "link.csv"),
        ("--plot", "evaluation/profile.png"),
        ("--video", "evaluation/flights/a.gif"),
        ("--out", "evaluation/flights/more"),
        ("--export", "training-city/curve.csv"),
        ("--plot", "training-city/curve.png"),
        ("--export", "minari/uav/detour-v0/data/a.csv"),
    ],
)
def test_the_files_of_any_run_are_its_own(refused, stored, flag, name):
    os.symlink("evaluation", "alias")
    os.symlink("evaluation/flights.csv", "link.csv")
    refused("belongs to the", *STRAIGHT, flag, name)


@pytest.mark.parametrize(
    ("words", "args"),
    [
        ("another output", "--export a.csv ./a.csv"),
        ("another output", "--out a.png --plot a.png"),
        ("needs a folder", "--out a.png/run --plot a.png"),
        ("belongs to the run", "--out o --export o/flights.csv"),
        ("belongs to the run", "--out o --plot o/profile.pdf"),
        ("belongs to the dataset", "--dataset a-v0 --plot sets/a-v0/a.png"),
        ("belongs to the dataset", "--dataset a-v0 --out sets/a-v0/o"),
        ("Choose another name", "--dataset a-v0 --out sets/a-v0"),
    ],
)
def test_outputs_of_one_command_keep_apart(refused, monkeypatch, words, args):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    refused(words, *args.split())


def test_an_earlier_output_may_be_replaced_even_in_a_runs_folder(evaluate, site, stored):
    outputs = "--export", "evaluation/walk.csv", "--plot", "evaluation/flights.png"
    for _ in range(2):
        assert evaluate(*STRAIGHT, *site, *outputs)[0] == 0
    assert Path("evaluation/walk.csv").read_text().startswith("slot,")


@pytest.mark.parametrize("folder", ["training-city", "minari", "other"])
def test_only_an_evaluation_is_resumed(refused, stored, folder):
    Path("other").mkdir()
    Path("other/run.json").write_text('{"format": 1}')
    before = contents()
    with pytest.raises(InputError, match=r"training's folder|evaluation"):
        uav_bench.compare(["straight"], out=folder, resume=True, reference=False)
    assert contents() == before
    refused(folder, "--resume", folder)
    refused(folder, *RUN, folder, "--resume")


def test_a_run_keeps_the_record_of_its_command(evaluate, monkeypatch):
    monkeypatch.setattr("uav_bench.reports.folder.write_reports", lambda *args: None)
    assert evaluate(*RUN, "o")[0] == 0
    first = json.loads(Path("o/run.json").read_text())
    uav_bench.compare(["straight"], out="o", resume=True, reference=False)
    assert evaluate("--resume", "o")[0] == 0
    record = json.loads(Path("o/run.json").read_text())
    later = [each["command"] for each in record.pop("resumed")]
    assert (record, later) == (first, ["uav_bench.compare", "python evaluate.py --resume o"])


@contextmanager
def disk_full_at(size):
    resource = pytest.importorskip("resource")
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["a.csv", *slow("a.png", "a.pdf", "a.gif", "a.mp4")])
def test_a_full_disk_keeps_the_good_file(evaluate, monkeypatch, name):
    monkeypatch.setattr("uav_env.render.video._FLIGHT_SECONDS", 1)
    flag = {"csv": "--export", "gif": "--video", "mp4": "--video"}.get(name[2:], "--plot")
    Path("r.json").write_text(evaluate(*STRAIGHT, "--json")[1])
    assert evaluate("--replay", "r.json", flag, name)[0] == 0
    good = contents()
    for share in (0.1, 0.9):
        with disk_full_at(int(share * len(good[Path(name)]))):
            code, _, err = evaluate("--replay", "r.json", flag, name)
        assert (code, f"{name}: can't be written" in err, "Wrote" in err) == (2, True, False)
        assert contents() == good


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 1000, 20_000])
def test_a_run_that_met_a_full_disk_goes_on_with_the_same_command(evaluate, size):
    with disk_full_at(size):
        code, _, err = evaluate(*RUN, "o")
    assert (code, "can't be written" in err) == (2, True)
    assert evaluate(*RUN, "o")[0] == 0
    assert "never overwritten" in evaluate(*RUN, "o")[2]


@pytest.mark.slow
@pytest.mark.parametrize("size", [8000, 20_000])
def test_a_dataset_on_a_full_disk_leaves_nothing(evaluate, monkeypatch, size):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    args = *STRAIGHT, "--no-reference", "--dataset", "uav/a-v0"
    with disk_full_at(size):
        code, _, err = evaluate(*args)
    assert (code, "a-v0: can't be written: File too" in err, os.listdir("sets")) == (2, True, [])
    assert evaluate(*args)[0] == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", os.path.abspath("sets"))
    assert len(minari.load_dataset("uav/a-v0")) == 1
    assert minari.namespace.list_local_namespaces() == ["uav"]
