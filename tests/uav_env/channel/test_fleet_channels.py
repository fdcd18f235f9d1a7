"""Fleets with fading, among buildings and on gain maps."""

import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.optimum.fleet import bound
from planners.search import fleet_search
from uav_env import Scenario, score
from uav_env.problem.presets import PRESETS

pytestmark = pytest.mark.slow

UAVS = [{"start": (-25, 3), "end": (25, 3)}, {"start": (30, -30), "end": (-20, -30)}]
BLOCKS = [
    {"polygon": [(x, y), (x + 14, y), (x + 14, y + 6), (x, y + 6)], "height_m": height}
    for x, y, height in ((-8, 18, 70), (16, 20, 60), (34, 16, 80), (0, -18, 130))
]
FADING = {"shadowing_db": 6, "rician_k_db": 3}
KINDS = ["fading", "buildings", "buildings, fading and movement", "gain map", "gain map and fading"]


@pytest.fixture(params=KINDS)
def lone(request, gain_map):
    """A lone UAV's scenario with one of the channels."""
    scenario, kind = gain_map(1, slots=6)[0].replace(seed=5, allow_outages=True), request.param
    if "map" not in kind:
        scenario = scenario.replace(channel={})
    if "buildings" in kind:
        scenario = scenario.replace(channel={"model": "buildings"}, buildings=BLOCKS)
    if "movement" in kind:
        scenario = scenario.replace(mobility={"model": "gauss-markov"})
    return scenario.replace(**FADING) if "fading" in kind else scenario


def as_fleet(scenario, **fleet):
    data = scenario.model_dump() | {"fleet": {"uavs": UAVS, "separation_m": 10} | fleet}
    del data["flight"]["start"], data["flight"]["end"]
    return Scenario(**data)


def lone_snrs(lone, path):
    """(N, K), from the lone UAV's scorer, whose links have oracles of their own."""
    rates = score(lone, path, np.ones((6, 3))).rates
    return np.expm1(np.log(2) * rates)


@pytest.mark.parametrize("spectrum", ["reuse", "pooled"])
def test_a_fleets_rates_follow_from_each_uavs_own_links(lone, spectrum):
    paths = np.random.default_rng(0).uniform(-50, 50, (2, 7, 2))
    snrs = np.array([lone_snrs(lone, path) for path in paths])
    flight = score(as_fleet(lone, spectrum=spectrum), paths, np.ones((6, 3)))
    serves = snrs.argmax(axis=0) == np.arange(2)[:, None, None]
    interference = (snrs * ~serves * serves.any(axis=2, keepdims=True)).sum(axis=0)
    sinrs = snrs.max(axis=0) / (1 + interference * (spectrum == "reuse"))
    assert flight.rates == pytest.approx(np.log2(1 + sinrs), rel=1e-9, abs=1e-12)
    assert (flight.serving == snrs.argmax(axis=0)).all()


@pytest.mark.parametrize("kind", ["sum-rate", "max-min"])
def test_the_env_agrees_with_the_scorer(lone, kind):
    env = uav_env.parallel_env(as_fleet(lone).replace(kind=kind), render_mode="rgb_array")
    env.reset(seed=0)
    rng, earned, rates = np.random.default_rng(0), 0.0, []
    while env.agents:
        seen, rewards, *_, infos = env.step({uav: rng.uniform(-1, 1, 2) for uav in env.agents})
        assert all(env.observation_space(uav).contains(seen[uav]) for uav in seen)
        earned += rewards["uav_0"]
        rates.append(infos["uav_0"]["rates"])
    flight = env.flight()
    assert flight.feasible and flight.rates == pytest.approx(np.array(rates))
    assert earned * env.reward_scale == pytest.approx(flight.score)
    assert env.render().ndim == 3


def test_global_gives_a_bound_only_where_it_is_proved(lone, monkeypatch):
    monkeypatch.setattr(bound, "PARAMS", bound.Params(work=10**5))
    monkeypatch.setattr(fleet_search, "PARAMS", fleet_search.Params(starts=1))
    fleet = as_fleet(lone)
    dc, best = planners.plan(fleet, "dc"), planners.plan(fleet, "global")
    assert best.flight.feasible and best.flight.score >= dc.flight.score > 0
    if fleet.channel.city:
        assert best.upper_bound is None and "no bound" in best.message
    else:
        assert best.flight.score <= best.upper_bound


def test_a_family_draws_a_city_for_its_fleet():
    data = PRESETS["random-city"].replace(duration_s=90).model_dump()
    del data["flight"]["start"], data["flight"]["end"]
    uavs = [{"start": (x, 0), "end": (x, 600)} for x in (0, 600)]
    family = uav_env.Family(**data | {"fleet": {"uavs": uavs}, "allow_outages": True})
    env = uav_env.parallel_env(family)
    for _ in range(2):
        env.reset()
        earned = 0.0
        while env.agents:
            earned += env.step(dict.fromkeys(env.agents, (0.3, 0.6)))[1]["uav_0"]
        assert earned * env.reward_scale == pytest.approx(env.flight().score)
    heights = [[b.height_m for b in family.draw(0, episode).buildings] for episode in (0, 1)]
    assert heights[0] != heights[1]
    for name in ("pretrained-fleet", "pretrained-city"):
        assert agents.fly(family, agents.load_agent(name)).flight.feasible
