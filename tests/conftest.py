import gc
import logging
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Torch's idle threads spin, and starve the others.

import numpy as np
import pytest
from hypothesis import settings

import uav_env
from planners.result import NO_CERTIFICATE
from uav_bench.cli.evaluate import main
from uav_env.basics.errors import log_once
from uav_env.basics.jit.dispatch import Kernel

# Shared helpers assert too, and their failures should show the values as a test's do.
pytest.register_assert_rewrite("tests.oracles", "tests.support")

# Which test happens to compile a kernel must not change what that test prints or logs.
logging.getLogger("uav_env.jit").setLevel(logging.ERROR)

# Numba and Torch keep millions of objects alive, and every full collection would visit them all.
gc.set_threshold(50_000, 10, 100)

# The tests call most kernels so often that they get compiled anyway, so interpreting ends sooner.
Kernel.interpreted_share = 0.15

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_sessionfinish():
    gc.freeze()  # The collections at exit would otherwise take several seconds.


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


@pytest.fixture
def gain_map(tmp_path):
    """Makes a scenario on a rough map with holes. Also returns the file's arrays."""

    def make(seed, slots=2, **changes):
        rng = np.random.default_rng(seed)
        gain_db = rng.uniform(-115, -85, (3, 14, 12)).astype(np.float32)
        gain_db[rng.random(gain_db.shape) < 0.1] = -np.inf
        gain_db[rng.random(gain_db.shape) < 0.05] = np.nan
        arrays = {"gain_db": gain_db, "x_m": 10 * np.arange(12) - 55, "y_m": 52 - 8 * np.arange(14)}
        arrays = arrays | {"altitude_m": 100} | changes
        np.savez(file := tmp_path / f"gains-{seed}.npz", **arrays)
        scenario = uav_env.Scenario(
            flight={
                "start": (-25, 3),
                "end": (25, 3),
                "max_speed_mps": 120 / slots,
                "duration_s": slots,
            },
            radio={"subcarriers": 6},
            users=[{"position": (20 * k, 30), "min_rate": 0.5 * (k == seed % 4)} for k in range(3)],
            channel={"model": "gain-map", "file": str(file)},
        )
        return scenario, arrays

    return make
