import re
import shlex
import shutil

import pytest
from conftest import ROOT

import uav_env
from uav_bench import evaluate as evaluate_command
from uav_bench import flags
from uav_bench import train as train_command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"evaluate.py": evaluate_command, "train.py": train_command}
PARSERS = {"evaluate.py": flags.parser, "train.py": train_command._parser}


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr("uav_env.render.viewer._FLIGHT_SECONDS", 0.1)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        assert uav_env.load_scenario("example.toml").users
    for code in blocks(page, "python"):
        exec(code, {})
    for line in "".join(blocks(page, "sh")).splitlines():
        if found := re.search(r"python (\w+\.py)(.*)", line):
            command, args = COMMANDS[found[1]], shlex.split(found[2], comments=True)
            if "# slow" in line:
                PARSERS[found[1]]().parse_args(args)
            else:
                assert command.main(args) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
