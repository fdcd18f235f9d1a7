import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import planners
from planners.result import NO_CERTIFICATE
from uav_bench.cli.evaluate import main
from uav_env.basics.errors import log_once

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FEASIBLE = [name for name, values in EXPECTED.items() if values["feasible"]]
INFEASIBLE = [name for name in EXPECTED if name not in FEASIBLE]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def case(name):
    return str(CASES / f"{name}.toml")


@cache
def planned(name, planner):
    return planners.plan(case(name), planner)


def legs(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1)


@pytest.fixture
def evaluate(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. Returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def no_false_certificate(caplog, request):
    """Only a test that breaks the bound on purpose may see it withdrawn."""
    log_once.cache_clear()
    yield
    withdrawn = [r.message for r in caplog.get_records("call") if NO_CERTIFICATE in r.message]
    assert not withdrawn or "sabotage" in request.fixturenames
