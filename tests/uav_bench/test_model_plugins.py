import json
from pathlib import Path

import pytest

import planners
import uav_env
from tests.support.scenarios import LINE
from uav_env import InputError
from uav_env.channel.models import CHANNEL_PLUGINS
from uav_env.mobility.models import MOBILITY_PLUGINS

pytestmark = pytest.mark.slow

PLUGIN = """
import numpy as np, uav_env
uav_env.register_channel("walls", lambda ground_m, altitude_m, db=0: db + 0 * ground_m)
uav_env.register_channel("null", lambda ground_m, altitude_m: 30 * (ground_m < altitude_m))
uav_env.register_mobility("drift", lambda s, t, rng: s + t[:, None, None] * rng.normal(size=2))
uav_env.register_mobility("broken", lambda s, t, rng: s[:, :1] * [1, 2, 3])
"""


@pytest.fixture
def plugin():
    exec(PLUGIN, {})
    yield
    CHANNEL_PLUGINS.clear()
    MOBILITY_PLUGINS.clear()


def test_a_fault_of_a_channel_is_placed_by_its_distance(plugin):
    scenario = uav_env.load_scenario("paper-single").replace(min_rate=0)
    uav_env.register_channel("far rise", lambda ground_m, altitude_m: 3.0 * (ground_m < 400))
    result = planners.plan(scenario.replace(channel={"model": "far rise"}), "global")
    assert result.upper_bound is None and "first at 400 m" in result.message
    uav_env.register_channel("steep", lambda ground_m, altitude_m: ground_m)
    with pytest.raises(InputError, match="leaves that range at 300 m"):
        planners.plan(scenario.replace(channel={"model": "steep"}), "straight")


def test_a_channel_gets_a_bound_only_if_it_falls_with_distance(plugin):
    single = uav_env.load_scenario("paper-single")
    walls = planners.plan(
        single.replace(channel={"model": "walls", "options": {"db": 3}}), "global"
    )
    quiet = planners.plan(single.replace(power_dbm=7), "global")
    assert walls.flight.score == pytest.approx(quiet.flight.score, rel=5e-4)
    assert walls.upper_bound == pytest.approx(quiet.upper_bound, rel=1e-3)
    null = planners.plan(single.replace(channel={"model": "null"}), "global", gap=0.1)
    assert (null.status, null.upper_bound, "no bound" in null.message) == ("feasible", None, True)
    with pytest.raises(InputError, match="'broken' gave no array"):
        planners.plan(single.replace(mobility={"model": "broken"}), "straight")


def test_plugins_reach_the_workers(evaluate, plugin):
    Path("mine.py").write_text(PLUGIN)
    Path("a.toml").write_text("[[users]]\nposition = [300, 300]\n[mobility]\nmodel = 'drift'")
    args = (
        "--scenario",
        "a.toml",
        "--planner",
        "straight",
        "--episodes",
        3,
        "--no-reference",
        "--json",
    )
    here, there = (
        json.loads(evaluate(*args, "--plugin", "mine.py", "--jobs", n)[1]) for n in (1, 2)
    )
    scores = [row["score"] for row in here["results"]]
    assert scores == [row["score"] for row in there["results"]]
    assert (
        scores[2] == uav_env.score(uav_env.load_scenario("a.toml", 0, 2), LINE).score != scores[0]
    )
