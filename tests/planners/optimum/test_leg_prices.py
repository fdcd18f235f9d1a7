"""The tables of a leg's priced cost, against the cost itself at many lengths."""

import numpy as np
import pytest

import uav_env
from planners.optimum.priced.leg_prices import conjugate_at, least_cost, priced_legs
from tests.oracles.energy import legs_j
from tests.support.cases import case
from tests.support.energy_layouts import AIRFRAMES
from tests.support.leg_costs import SHAPES, Shaped

BATTERY = uav_env.load_scenario(case("energy/battery-0"))
LENGTHS_M = np.r_[np.linspace(0, 50, 20_001), 0.37 * 50]


@pytest.mark.parametrize("airframe", AIRFRAMES)
@pytest.mark.parametrize("slots", [1, 4])
def test_the_conjugate_is_just_above_every_leg(airframe, slots):
    scenario = BATTERY.replace(vehicle=airframe | {"battery_wh": 5})
    legs = priced_legs(scenario.leg_costs, np.array([0.01]), 50.0, slots)
    for slope in np.r_[0, np.geomspace(1e-5, 30, 40)]:
        most = slots * (slope * LENGTHS_M - 0.01 * legs_j(scenario, LENGTHS_M)).max()
        size = slots * (50 * slope + 0.01 * legs_j(scenario, 50.0))
        assert most <= conjugate_at(slope, legs)[0] <= most + 1e-4 * size


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("battery_price", [0.0, 0.002])
@pytest.mark.parametrize("slots", [1, 3])
def test_no_leg_of_any_shape_costs_less_than_the_tables_say(shape, battery_price, slots):
    costs = Shaped(np.inf, shape, 50.0), *BATTERY.leg_costs
    legs = priced_legs(costs, np.array([0.7, battery_price]), 50.0, slots)
    rng = np.random.default_rng(0)
    # The steps of a leg are often alike and in line, as such legs are the cheapest.
    steps_m = np.where(rng.random((1, 3000)) < 0.5, 0, rng.normal(0, 15, (slots, 3000)))
    steps_m = (rng.choice(LENGTHS_M, 3000) + steps_m).clip(0, 50)
    turns = rng.choice([0, 1], 3000) * rng.normal(0, 1, steps_m.shape)
    apart_m = np.abs((steps_m * np.exp(1j * turns)).sum(axis=0))
    paid = (0.7 * costs[0].of_lengths(steps_m) + battery_price * legs_j(BATTERY, steps_m)).sum(0)
    assert (legs.least(apart_m**2 * (1 - 1e-6)) <= paid).all()
    vertices, curvatures = legs.parabola(np.linspace(0, 60 * slots, 200)[:, None])
    assert (vertices + curvatures * apart_m**2 <= paid + 1e-6 * abs(curvatures) * apart_m**2).all()
    for slope in np.r_[0, np.geomspace(1e-4, 30, 30)]:
        assert (slope * apart_m - paid).max() <= legs.conjugate(np.float32(slope))


@pytest.mark.parametrize(
    ("shape", "distance_m", "expected"),
    [("distance", 200, 4), ("noise", 250, 10 / 32), ("notch", 100, 0), ("concave", 200, 4)],
)
def test_the_least_cost_of_a_flight_has_its_closed_form(shape, distance_m, expected):
    """A concave cost is least if the UAV flies some legs at full speed and hovers in the others."""
    found = least_cost(Shaped(np.inf, shape, 50.0), 50.0, 10, distance_m)
    assert expected - 1e-3 <= found <= expected


@pytest.mark.parametrize("curve", [lambda share: 1 + np.sin(9 * share), lambda share: share - 0.5])
def test_a_cost_with_two_minima_or_below_zero_gets_no_bound(curve, monkeypatch):
    monkeypatch.setitem(SHAPES, name := str(id(curve)), (curve, 0.0))
    with pytest.raises(ValueError, match="must be least at cheapest_m"):
        priced_legs((Shaped(np.inf, name, 50.0),), np.ones(1), 50.0, 1)
