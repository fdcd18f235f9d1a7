"""The benchmarks are too long to run here, but a renamed module or function must not break them."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted(path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py"))

pytest.importorskip("resource", reason="The benchmarks need Linux or macOS.")


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_imports_and_says_what_it_is_for(name):
    assert import_module(f"benchmarks.{name}").__doc__


def test_every_benchmark_and_part_that_the_manual_names_exists():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    named = set(re.findall(r"-m benchmarks\.([a-z_]+)(?: ([a-z_]+)(?=`| -->))?", text))
    assert len(named) > 10
    for name, part in named:
        module = import_module(f"benchmarks.{name}")
        assert not part or callable(getattr(module, part))
