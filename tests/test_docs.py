import importlib
import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import uav_env
from docs.tools import api, tables
from docs.tools.markdown import DOCS, with_parts
from tests.support.cases import ROOT
from uav_bench.cli import evaluate as evaluate_command
from uav_bench.cli import flags
from uav_bench.cli import train as train_command
from uav_env.channel.models import CHANNEL_PLUGINS
from uav_env.inputs.loading import load
from uav_env.mobility.models import MOBILITY_PLUGINS
from uav_env.problem import support

MANUAL = sorted(DOCS.rglob("*.md"))
NOTEBOOK = DOCS / "quickstart.ipynb"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *MANUAL]
COMMANDS = {"evaluate.py": evaluate_command, "train.py": train_command}
PARSERS = {"evaluate.py": flags.parser, "train.py": train_command.parser}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return text


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


# These pages train an agent, make a video or plan for a fleet, so they are too slow for `pytest`.
SLOW = ("tutorial.md", "train.md", "state-a-problem.md", "hidden-city.md")
EXAMPLES = [
    pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW))
    for page in PAGES
    if blocks(page)
]


def run_line(line):
    if found := re.search(r"python (\w+\.py)(.*)", line):
        args = shlex.split(found[2], comments=True)
        if "# slow" in line:
            PARSERS[found[1]]().parse_args(args)
        else:
            assert COMMANDS[found[1]].main(args) == 0, line


@patch.dict(CHANNEL_PLUGINS)  # Examples register models, which other tests must not meet.
@patch.dict(MOBILITY_PLUGINS)
@pytest.mark.parametrize("page", EXAMPLES, ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr("uav_env.render.viewer._FLIGHT_SECONDS", 0.1)
    for language, text in blocks(page):
        # A block whose first line names a file is saved under that name, for later blocks to use.
        if named := re.match(r"# ([\w-]+)\.(py|toml)\n", text):
            Path(f"{named[1]}.{named[2]}").write_text(text, encoding="utf-8")
            sys.modules.pop(named[1], None)
            importlib.invalidate_caches()
        elif language == "toml":
            Path("example.toml").write_text(text, encoding="utf-8")
            assert uav_env.load_scenario("example.toml").users
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                run_line(line)
        else:
            assert language in ("text", "math", "bibtex")
    assert " failed on " not in capsys.readouterr().out


def test_the_generated_tables_are_up_to_date():
    for name, parts in tables.generated().items():
        page = DOCS / "reference" / name
        assert text_of(page) == with_parts(page, parts), "Run python -m docs.tools.tables."


def test_a_generated_part_needs_its_markers():
    with pytest.raises(LookupError, match="no markers for the generated part 'absent'"):
        with_parts(DOCS / "index.md", {"absent": ""})


def test_the_reference_has_every_public_name():
    text = text_of(DOCS / "reference/api.md")
    for package in ("uav_env", "planners", "agents", "uav_bench"):
        section = text.split(f"## {package}\n")[1].split("\n## ")[0]
        for name in importlib.import_module(package).__all__:
            assert re.search(rf"`({package}\.)?{name}`", section), name
    for path in (path for group in api.GROUPS.values() for path in group):
        assert all(getattr(api.find(path), name).__doc__ for name in api.members_of(path)), path


def test_the_reference_has_every_refused_pair():
    rows = text_of(DOCS / "reference/scenario.md").replace("`", "").splitlines()
    for first, second in support.REFUSED:
        assert any(row.startswith(f"| {first} |") and second in row for row in rows)


@pytest.mark.parametrize("name", ["random-city", "random-dynamic"])
def test_a_family_that_is_shown_is_the_preset(name, tmp_path):
    after = text_of(DOCS / "reference/scenario.md").split(f"`{name}` is the file below")[1]
    (tmp_path / f"{name}.toml").write_text(after.split("```toml")[1].split("```")[0])
    assert load(tmp_path / f"{name}.toml") == load(name)


def test_every_figure_of_the_readme_stands_in_the_results():
    readme = text_of(ROOT / "README.md").split("## Results")[1].split("\n## Manual")[0]
    figures = re.findall(r"\d[\d.]*(?:%| s\b)|\d\.\d+", readme)
    assert len(figures) > 20
    results = text_of(DOCS / "results.md")
    assert [each for each in figures if not re.search(rf"(?<![\d.]){each}(?!\d)", results)] == []


def test_the_readmes_table_agrees_with_each_scoreboard():
    results = text_of(DOCS / "results.md")
    rows = re.findall(r"^\| .*`(random[\w-]*)`.*? \|(.*)\|$", text_of(ROOT / "README.md"), re.M)
    assert len(rows) >= 5
    for problem, cells in rows:
        board = results.split(f"<!-- begin {problem}:")[1].split("<!-- end")[0]
        shares = dict(re.findall(r"^\| `([\w-]+)` \|[^|]*\| ([\d.]+)", board, re.M))
        agents = [v for k, v in shares.items() if k.startswith(("pretrained", "generalist"))]
        *found, gap = (cell.strip() for cell in cells.split("|"))
        assert found == [max(agents), *(shares.get(name, "") for name in ("greedy", "mpc", "dc"))]
        assert f"gap is {gap} on average" in board


def test_the_home_page_lists_every_page():
    listed = re.findall(r"^- \[[^]]*\]\(([^)]*)\)", text_of(DOCS / "index.md"), re.MULTILINE)
    assert {DOCS / name for name in [*listed, "index.md"]} == {*MANUAL, NOTEBOOK}


def test_the_citations_name_this_version():
    assert f"\nversion: {uav_env.__version__}\n" in text_of(ROOT / "CITATION.cff")
    assert f"version = {{{uav_env.__version__}}}" in text_of(DOCS / "citing.md")


def test_the_notebook_is_stored_with_its_pictures_and_no_error():
    outputs = [
        output
        for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
        for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 4
    assert "error" not in {output["output_type"] for output in outputs}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_are_named_exist(page):
    for name in re.findall(
        r"`((?:uav_env|planners|agents|uav_bench|tests)/[\w/.]+)`", text_of(page)
    ):
        assert (ROOT / name).exists() or name.endswith("__pycache__"), name


@pytest.mark.parametrize("page", [*PAGES, NOTEBOOK], ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|\$[^$\n]+\$", "", text_of(page), flags=re.MULTILINE | re.DOTALL)
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_example_of_six_users_runs(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/six-users/duration.py"))["main"](tmp_path / "a.png", [8])
    rows = re.findall(r"dc (\S+), global (\S+), bound (\S+)", capsys.readouterr().out)
    assert len(rows) == 2 and (tmp_path / "a.png").stat().st_size
    assert all(0 < float(local) <= float(best) <= float(bound) for local, best, bound in rows)


@pytest.mark.slow
def test_the_example_that_sweeps_the_battery_runs(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/battery/sweep.py"))["main"](tmp_path / "a.png", [4, 5])
    text = capsys.readouterr().out
    best, bound = map(float, re.findall(r"5 Wh, (?:global|the bound): (\S+)", text))
    assert "too small" in text and best <= bound and (tmp_path / "a.png").stat().st_size
