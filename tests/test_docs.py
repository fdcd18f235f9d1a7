import importlib
import re
import shlex
import shutil

import pytest

import uav_env
from tests.support.cases import ROOT
from uav_bench.cli import evaluate as evaluate_command
from uav_bench.cli import flags
from uav_bench.cli import train as train_command
from uav_env.inputs.loading import load
from uav_env.observation.dynamics import DYNAMICS_ROW, PATH_LOSS
from uav_env.observation.fleet import ASSOCIATION_ROW, FLEET, NEIGHBOUR_ROW
from uav_env.observation.layout import _BLOCKS
from uav_env.observation.line_of_sight import CLEAR_ROW
from uav_env.observation.progress import PROGRESS_ROW
from uav_env.observation.routes import ROUTE_ROW
from uav_env.observation.rows import USER_ROW, ZONE_ROW
from uav_env.observation.uav import HEADER
from uav_env.problem.support import REFUSED

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"evaluate.py": evaluate_command, "train.py": train_command}
PARSERS = {"evaluate.py": flags.parser, "train.py": train_command._parser}


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_line(line):
    if found := re.search(r"python (\w+\.py)(.*)", line):
        args = shlex.split(found[2], comments=True)
        if "# slow" in line:
            PARSERS[found[1]]().parse_args(args)
        else:
            assert COMMANDS[found[1]].main(args) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr("uav_env.render.viewer._FLIGHT_SECONDS", 0.1)
    for language, text in blocks(page):
        if language == "toml":
            (tmp_path / "example.toml").write_text(text, encoding="utf-8")
            assert uav_env.load_scenario("example.toml").users
        elif named := re.match(r"# (\w+\.py)\n", text):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(text, {})
        elif language != "text":
            for line in text.splitlines():
                run_line(line)
    assert " failed on " not in capsys.readouterr().out


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for package in ("uav_env", "planners", "agents", "uav_bench"):
        section = text.split(f"## {package}\n")[1].split("\n## ")[0]
        for name in importlib.import_module(package).__all__:
            assert re.search(rf"`{name}[`(]", section), name


def test_the_observation_is_documented_in_its_order():
    text = (ROOT / "docs/environment.md").read_text(encoding="utf-8")
    section = text.split("## Observation")[1].split("\n## ")[0]
    entries = "".join(line.split("|")[2] for line in section.splitlines() if line.startswith("|"))
    rows = (HEADER, USER_ROW, ZONE_ROW, DYNAMICS_ROW)
    names = [name for row in rows for name in row._fields]
    assert re.findall(r"`(\w+)`", entries) == [*names, PATH_LOSS._fields[0], PATH_LOSS._fields[-1]]
    section = text.split("## Routes")[1].split("\n## ")[0]
    entries = "".join(line.split("|")[1] for line in section.splitlines() if line.startswith("|"))
    assert tuple(re.findall(r"`(\w+)`", entries)) == ROUTE_ROW._fields


def test_the_blocks_are_listed_in_their_order():
    text = (ROOT / "docs/environment.md").read_text(encoding="utf-8")
    section = text.split("## Reading blocks by name")[1].split("\n## ")[0]
    names = "".join(line.split("|")[1] for line in section.splitlines() if line.startswith("|"))
    assert re.findall(r"`(\w+)`", names) == list(_BLOCKS)


def test_the_excess_gain_and_the_city_family_are_documented(tmp_path):
    text = (ROOT / "docs/city.md").read_text(encoding="utf-8")
    assert tuple(re.findall(r"`(clear\w*)`", text)) == CLEAR_ROW._fields
    family = next(body for _, body in blocks(ROOT / "docs/city.md") if "[random]" in body)
    (tmp_path / "random-city.toml").write_text(family)
    assert load(tmp_path / "random-city.toml") == load("random-city")


def test_the_progress_and_the_refused_pairs_are_documented():
    text = (ROOT / "docs/objectives.md").read_text(encoding="utf-8").replace("`", "")
    assert re.findall(rf"^\| ({'|'.join(PROGRESS_ROW._fields)}) ", text, re.M) == [
        *PROGRESS_ROW._fields
    ]
    text = (ROOT / "docs/scenario.md").read_text(encoding="utf-8").replace("`", "")
    table = text.split("## What works with what")[1].split("\n## ")[0].replace("| A ", "| a ")
    rows = re.findall(r"^\| (.*?) \|.*\| ([^|]+) \|$", table, re.M)[1:]
    assert {(first, each) for first, rest in rows for each in rest.split("; ")} == set(REFUSED)


def test_the_fleets_observation_is_documented():
    text = (ROOT / "docs/fleet.md").read_text(encoding="utf-8").split("| Block |")[1]
    entries = "".join(line.split("|")[2] for line in text.splitlines()[1:] if line.startswith("|"))
    names = FLEET._fields + ASSOCIATION_ROW._fields + NEIGHBOUR_ROW._fields
    assert tuple(re.findall(r"`(\w+)`", entries)) == names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_are_named_exist(page):
    text = page.read_text(encoding="utf-8")
    for name in re.findall(r"`((?:uav_env|planners|agents|uav_bench|tests)/[\w/.]+)`", text):
        assert (ROOT / name).exists() or name.endswith("__pycache__"), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
