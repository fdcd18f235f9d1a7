"""A new objective takes one new file and one line of the registry."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support.cases import ROOT
from uav_env.basics.jit.cache import writable_folder

TOY = '''"""A toy objective in which only the first user counts."""

from uav_env.basics.jit import leaf
from uav_env.objectives.utility import Utility


class FirstUser(Utility):
    name = "first-user"

    @staticmethod
    @leaf
    def combine(totals, data):
        return totals[0]

    def linear_bound(self, weights):
        return 0.0, self.scale / weights[0]

    def conic_form(self, programme, totals, data):
        return totals[0]
'''
PROGRAM = """
import json, gymnasium as gym, numpy as np, planners, uav_env
scenario = uav_env.Scenario(
    flight={"end": (0, 0), "duration_s": 8},
    users=[{"position": (x, 0), "min_rate": 0} for x in (100, -20)],
    objective={"kind": "first-user"},
)
env = gym.make("UavOfdma-v0", scenario=scenario)
env.reset(seed=0)
earned = sum(env.step(np.array([1.0, 0.0]))[1] for _ in range(8)) * env.unwrapped.reward_scale
dc, best = (planners.plan(scenario, name, gap=0.05) for name in ("dc", "global"))
flown = env.unwrapped.flight()
scores = [flight.score for flight in (flown, dc.flight, best.flight)]
print(json.dumps([earned, flown.totals[0], *scores, best.upper_bound]))
"""


@pytest.mark.slow
def test_a_toy_objective_works_in_the_scorer_the_env_and_the_planners(tmp_path):
    for package in ("uav_env", "planners"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "uav_env/objectives/first_user.py").write_text(TOY)
    registry = tmp_path / "uav_env/objectives/registry.py"
    line = '    "uav_env.objectives.first_user:FirstUser",\n'
    text = registry.read_text("utf-8").replace("_CLASSES = (\n", f"_CLASSES = (\n{line}")
    registry.write_text(text, "utf-8")
    # Kernels that know nothing of objectives needn't be compiled again.
    shutil.copytree(writable_folder(), tmp_path / "uav-ofdma", ignore=shutil.ignore_patterns(".*"))
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    earned, total, flown, dc, best, bound = json.loads(done.stdout)
    assert earned == pytest.approx(flown) == total / 8 > 0
    # The best flight makes straight for the first user, hovers, and gives it all 16 subcarriers.
    ground_m = np.array([50, 0, 0, 0, 0, 0, 50, 100])
    optimum = 16 * np.log2(1 + 1e6 / (ground_m**2 + 100**2)).mean()
    assert dc == pytest.approx(optimum, rel=1e-3) and best == pytest.approx(optimum, rel=1e-3)
    assert optimum <= bound <= 1.1 * optimum
