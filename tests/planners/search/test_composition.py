"""Each planner flies the features together, or refuses them by name."""

import numpy as np
import pytest

import planners
import uav_env
from planners.optimum.fleet import bound
from planners.paths import straight_line
from planners.search import fleet_search
from tests.oracles.energy import flight_wh
from tests.support.cases import legs
from tests.support.layouts import with_objective
from tests.support.marks import slow
from tests.support.other_limits import Distance, add_limit
from uav_env.basics.clock import Deadline

USERS = [{"position": place, "min_rate": 0.5} for place in [(330, 120), (-380, 200), (60, 420)]]
LONE = uav_env.Scenario(
    flight={"end": (0, 300), "max_speed_mps": 25, "duration_s": 48, "slot_s": 2},
    users=USERS,
    zones=[{"center": (150, 100), "radius_m": 50}],
)
FLEET = LONE.replace(fleet={"uavs": [{"start": (x, 0), "end": (x, 300)} for x in (0, -100)]})


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(bound, "PARAMS", bound.Params(work=10**4))
    monkeypatch.setattr(fleet_search, "PARAMS", fleet_search.Params(starts=1))


@pytest.mark.slow
@pytest.mark.parametrize("power", ["fixed", "water-filling"])
@pytest.mark.parametrize("kind", ["sum-rate", "max-min", "proportional-fair", "collect"])
def test_each_uav_of_a_fleet_keeps_to_its_own_battery(kind, power, hasty):
    scenario = with_objective(FLEET.replace(power=power, battery_wh=1.8), kind, 0)
    straight, dc, best = (planners.plan(scenario, name) for name in ("straight", "dc", "global"))
    taken = [flight_wh(scenario, path) for path in best.flight.trajectory]
    assert max(taken) <= 1.8 < sum(taken)
    assert straight.flight.score < dc.flight.score <= best.flight.score <= best.upper_bound


@pytest.mark.slow
def test_a_fleets_battery_that_is_too_small_is_named(hasty):
    for name in ("dc", "global"):
        result = planners.plan(FLEET.replace(battery_wh=1), name)
        assert result.flight is None and "battery" in result.message


@pytest.mark.slow
def test_a_fleets_search_keeps_to_another_limit(monkeypatch, hasty):
    add_limit(monkeypatch, Distance(600.0))
    scenario = FLEET.replace(battery_wh=1.8)
    search = fleet_search.FleetSearch(scenario, Deadline(), len)
    flight = uav_env.score(scenario, search.run([straight_line(scenario)]))
    assert flight.feasible and 590 < max(legs(path).sum() for path in flight.trajectory) <= 600


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"kind": "max-min"}, {"battery_wh": 1.9}, {"shadowing_db": 4, "seed": 1}],
    ids=str,
)
def test_mpc_plans_for_another_limit(changes, monkeypatch):
    scenario = LONE.replace(**changes)
    limit_m = 0.85 * legs(planners.plan(scenario, "mpc").flight.trajectory).sum()
    add_limit(monkeypatch, Distance(limit_m))
    ours, rule = (planners.plan(scenario, name).flight for name in ("mpc", "greedy"))
    assert legs(ours.trajectory).sum() <= limit_m + Distance.tolerance
    assert rule.feasible and ours.score > rule.score


def test_detour_turns_sooner_under_another_limit(monkeypatch):
    far = LONE.replace(users=USERS[:1])
    add_limit(monkeypatch, Distance(500.0))
    assert 490 < legs(planners.plan(far, "detour").flight.trajectory).sum() <= 500


@pytest.mark.parametrize("planner", ["detour", *slow("greedy", "mpc")])
def test_another_limit_that_is_too_small_is_named(planner, monkeypatch):
    add_limit(monkeypatch, Distance(250.0))
    message = planners.plan(LONE, planner).message
    assert "vehicle.range_m = 250" in message
    assert np.isclose(float(message.split("takes ")[1].split(". ")[0]), 300, atol=0.2)


def test_dc_refuses_a_limit_that_it_has_no_convex_form_of(monkeypatch):
    add_limit(monkeypatch, Distance(500.0))
    with pytest.raises(uav_env.InputError, match=r"vehicle\.range_m together with dc"):
        planners.plan(LONE, "dc")
