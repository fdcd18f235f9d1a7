"""A new limit on a leg's cost takes one new file and one line of the registry."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.oracles.energy import power_w
from tests.support.cases import ROOT
from uav_env import VehicleSpec
from uav_env.basics.jit.cache import writable_folder

pytestmark = pytest.mark.slow

TOY = '''"""A toy limit on the noise, whose dose grows with the square of the speed."""

from uav_env.motion.leg_cost import LegCost


class Noise(LegCost):
    name = "noise"
    key = "max_noise"
    tolerance = 1e-6
    cheapest_m = 0.0

    def of_lengths(self, lengths_m):
        return (1 + (lengths_m / self.slot_s / 10) ** 2) * self.slot_s
'''
PRELUDE = """
import json, gymnasium as gym, numpy as np, planners, uav_env
lone = uav_env.Scenario(
    flight={"end": (0, 200), "duration_s": 40, "slot_s": 2, "max_speed_mps": 25},
    users=[{"position": (400, 100), "min_rate": 0}],
    vehicle={"max_noise": 80},
)
uavs = [{"start": (x, 0), "end": (x, 200)} for x in (0, -60, -120)]
fleet = lone.replace(fleet={"uavs": uavs})

def eastwards(scenario, **options):
    envs = gym.make_vec("UavOfdma-v0", 1, scenario=scenario, **options)
    trail, rewards = [envs.reset(seed=0)[1]["position"][0]], []
    for _ in range(20):
        _, reward, _, _, info = envs.step(np.broadcast_to([1, 0], envs.action_space.shape))
        trail.append(info["position"][0])
        rewards.append(reward[0])
    return uav_env.score(scenario, np.stack(trail, axis=-2)), rewards
"""


@pytest.fixture(scope="module")
def answer_to(tmp_path_factory):
    """Runs a program in a copy of the project that has the toy, and returns its `answer`."""
    folder = tmp_path_factory.mktemp("project")
    for package in ("uav_env", "planners"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__py*"))
    (folder / "uav_env/motion/noise.py").write_text(TOY)
    registry = folder / "uav_env/motion/registry.py"
    line = '    "uav_env.motion.energy:Energy",\n'
    text = registry.read_text("utf-8").replace(line, line + '    "uav_env.motion.noise:Noise",\n')
    registry.write_text(text, "utf-8")
    shutil.copytree(writable_folder(), folder / "uav-ofdma", ignore=shutil.ignore_patterns(".*"))
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(folder)}

    def run(program):
        words = [sys.executable, "-c", f"{PRELUDE}{program}\nprint(json.dumps(answer))"]
        done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def speeds_mps(paths):
    return np.linalg.norm(np.diff(paths, axis=-2), axis=-1) / 2


def doses(paths):
    return (2 * (1 + (speeds_mps(paths) / 10) ** 2)).sum(axis=-1)


def test_the_scorer_and_the_envs_penalty_honour_it(answer_to):
    answer = answer_to("""
line = np.linspace((0, 0), (0, 200), 21)
flights = [uav_env.score(lone.replace(max_noise=most), line) for most in (50, 49.9, None)]
answer = [[each.score, each.violations.get("noise"), each.violation_details] for each in flights]
answer.append(eastwards(lone, shield=False)[1])
""")
    fitting, too_loud, free, rewards = answer
    # The straight flight at 5 m/s takes 2.5 in each of its 20 slots.
    assert fitting == [free[0], 0, {}] and free[0] > 0 and free[1] is None
    words = "vehicle.max_noise = 49.9 runs out on leg 20, and the flight takes 50"
    assert too_loud == [0, 1, {"noise": words}]
    # A slot at 25 m/s takes 14.5, so the sixth breaks the limit.
    assert np.sign(rewards[:-1]).tolist() == [1] * 5 + [-1] + [0] * 13


def test_the_shield_honours_it_alone_and_in_a_fleet_and_beside_a_battery(answer_to):
    answer = answer_to("""
scenarios = [each.replace(battery_wh=wh) for each in (lone, fleet) for wh in (None, 1.45)]
flights = [eastwards(each)[0] for each in scenarios]
answer = [[each.feasible, each.trajectories.tolist()] for each in flights]
""")
    for (is_feasible, paths), battery_wh in zip(answer, [np.inf, 1.45] * 2, strict=True):
        used_wh = 2 * power_w(speeds_mps(paths), VehicleSpec()).sum(axis=-1) / 3600
        assert is_feasible and doses(paths).max() <= 80 + 1e-6 and used_wh.max() <= battery_wh
        # The shield lets the pilot use up nearly all of one limit or the other.
        assert (np.maximum(doses(paths) / 80, used_wh / battery_wh) > 0.97).all()


def test_a_limit_that_is_too_small_is_said_with_one_that_works(answer_to):
    message, is_feasible = answer_to("""
try:
    eastwards(fleet.replace(max_noise=45))
except uav_env.InputError as error:
    advised = float(str(error).split("Raise it to ")[1].split(",")[0])
    answer = str(error), eastwards(fleet.replace(max_noise=advised))[0].feasible
""")
    assert "vehicle.max_noise = 45 is too small" in message and "Raise it to 50" in message
    assert is_feasible


def best_by_slsqp():
    """The best throughput within the dose, from a general solver that knows nothing of ours."""

    def path_of(inner):
        return np.vstack([(0, 0), 100 * inner.reshape(-1, 2), (0, 200)])

    def loss(inner):
        squared = ((path_of(inner)[1:] - (400, 100)) ** 2).sum(axis=1) + 100**2
        return -np.log2(1 + 1e6 / squared).sum()

    within = {"type": "ineq", "fun": lambda inner: 80 - doses(path_of(inner))}
    found = minimize(loss, np.linspace((0, 0), (0, 2), 21)[1:-1].ravel(), constraints=within)
    assert found.success and speeds_mps(path_of(found.x)).max() < 25
    return -16 * found.fun


def test_global_its_bound_and_mpc_honour_it(answer_to):
    (best, bound), (mpc, _), (free, _) = answer_to("""
results = [planners.plan(lone, name) for name in ("global", "mpc")]
results.append(planners.plan(lone.replace(max_noise=None), "global"))
answer = [[each.flight.score, each.upper_bound] for each in results]
""")
    truth = best_by_slsqp()
    assert best == pytest.approx(truth, rel=1e-3) and mpc == pytest.approx(truth, rel=1e-2)
    assert truth <= bound <= 1.011 * truth < 0.95 * free


def test_they_honour_it_under_max_min_beside_a_battery_and_in_a_fleet(answer_to):
    answer = answer_to("""
users = [{"position": at, "min_rate": 0} for at in ((400, 100), (-200, 300))]
fair = lone.replace(users=users, kind="max-min", battery_wh=1.45)
results = [planners.plan(fair, name) for name in ("global", "mpc")]
results.append(planners.plan(fleet.replace(users=users), "global", gap=0.5))
answer = [[r.flight.score, r.upper_bound, r.flight.trajectories.tolist()] for r in results]
""")
    assert all(score > 0 and doses(paths).max() <= 80 + 1e-6 for score, _, paths in answer)
    (best, bound, _), (mpc, _, _), (team, team_bound, _) = answer
    assert 0.95 * best <= mpc <= bound and best <= bound <= 1.03 * best and team <= team_bound


def test_global_proves_that_a_limit_is_too_small(answer_to):
    status, message = answer_to("""
result = planners.plan(lone.replace(max_noise=49), "global")
answer = result.status, result.message
""")
    # By Jensen's inequality the straight flight takes least, which is 50.
    assert status == "infeasible" and "Raise it to 50" in message and "under 49.9" in message
