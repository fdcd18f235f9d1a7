import numpy as np
import pytest
from scipy import optimize

import uav_env
from tests.oracles.energy import power_w
from tests.support.cases import case
from tests.support.energy_layouts import AIRFRAMES, ENERGY_CASES
from tests.support.scenarios import LINE, SINGLE
from uav_env.inputs.loading import from_data
from uav_env.motion.energy import least_energy_j, power_curve, power_slopes
from uav_env.problem.presets import PRESETS

AIRFRAME = SINGLE.energy.airframe


def propulsion_w(speed_mps):
    return power_curve(speed_mps, AIRFRAME)


def test_propulsion_matches_momentum_theory():
    weight, density, disc, solidity = 20, 1.225, 0.503, 0.05
    hover = (
        0.012 / 8 * density * solidity * disc * 120**3
        + 1.1 * weight**1.5 / (2 * density * disc) ** 0.5
    )
    assert propulsion_w(0.0) == pytest.approx(hover, rel=1e-5)

    def power(v):
        induced = 88.6279 * np.sqrt(np.sqrt(1 + v**4 / (4 * 4.03**4)) - v**2 / (2 * 4.03**2))
        return 79.8563 * (1 + 3 * v**2 / 120**2) + induced + 0.3 * density * solidity * disc * v**3

    assert optimize.minimize_scalar(propulsion_w, bounds=(0, 50)).x == pytest.approx(
        10.21, abs=0.01
    )
    flight = uav_env.score("paper-single", LINE)
    assert flight.energy_j == pytest.approx(50 * power(20))
    assert flight.bits_per_joule == pytest.approx(942.9863 * 125e3 / flight.energy_j)


def test_the_three_published_figures():
    endurance = SINGLE.energy.endurance_m, SINGLE.energy.least_j
    farthest = optimize.minimize_scalar(lambda v: propulsion_w(v) / v, bounds=(1, 50))
    assert round(propulsion_w(0.0), 1) == 168.5
    assert (round(endurance[0], 2), round(endurance[1], 1)) == (10.21, 126.0)
    assert (round(farthest.x, 2), round(farthest.fun, 2)) == (18.30, 8.83)


@pytest.mark.parametrize("name", ENERGY_CASES)
def test_the_scorer_agrees_with_another_implementation(name):
    expected = ENERGY_CASES[name]
    flight = uav_env.score(case(f"energy/{name}"), expected["its_positions"])
    assert flight.feasible and flight.score == pytest.approx(expected["best_known"], abs=1e-4)
    assert flight.energy_j == pytest.approx(expected["its_energy_j"], abs=0.05)


@pytest.mark.parametrize("airframe", AIRFRAMES)
def test_the_power_is_convex_in_the_squared_speed_and_has_the_stated_slope(airframe):
    scenario, speeds = SINGLE.replace(vehicle=airframe), np.sqrt(np.linspace(1, 2500, 20_000))
    model, powers = scenario.energy, power_w(speeds, scenario.vehicle)
    slopes = np.subtract(*power_slopes(speeds, model.airframe))
    assert power_curve(speeds, model.airframe) == pytest.approx(powers, rel=1e-10)
    assert slopes[1:-1] == pytest.approx(np.gradient(powers, speeds**2)[1:-1], rel=1e-3, abs=1e-6)
    assert (np.diff(slopes) > 0).all() and model.least_j <= powers.min() * (1 + 1e-12)
    for lengths in np.random.default_rng(0).uniform(0, 50, (50, 3)):
        assert least_energy_j(lengths.sum(), 3, model) <= power_w(lengths, scenario.vehicle).sum()


@pytest.mark.parametrize("kind", ["sum-rate", "max-min", "energy-efficiency"])
def test_the_battery_holds_under_every_objective_and_a_millijoule_is_forgiven(kind):
    needed_j = 50 * power_w(20.0, SINGLE.vehicle)
    fits, fails = (
        uav_env.score(SINGLE.replace(kind=kind, battery_wh=(needed_j - short_j) / 3600), LINE)
        for short_j in (0.9e-3, 1.1e-3)
    )
    assert fits.violations["energy"] == 0 < fits.score
    assert (fails.violations["energy"], fails.score) == (1, 0)
    assert "runs out on leg 50, and the flight takes 2.477 Wh" in fails.violation_details["energy"]


@pytest.mark.parametrize("key", [key for key, value in uav_env.VehicleSpec() if value != 0])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, True, "much"])
def test_a_bad_constant_is_refused_with_its_key(key, value):
    with pytest.raises(uav_env.InputError, match=rf"vehicle\.{key}: must"):
        SINGLE.replace(**{key: value})


@pytest.mark.parametrize("energy", [{"battery_wh": 5}, {"kind": "energy-efficiency"}])
def test_wide_families_are_refused_by_name(energy):
    with pytest.raises(uav_env.InputError, match="together with a battery or energy-efficiency"):
        PRESETS["random-wide"].replace(**energy)


def test_each_uav_of_a_fleet_has_its_own_battery():
    fleet = uav_env.load_scenario("random-fleet").replace(zones=[], min_rate=0)
    paths = np.linspace(*fleet.ends.swapaxes(0, 1), 51, axis=1)
    fleet = fleet.replace(battery_wh=50 * power_w(20.0, fleet.vehicle) / 3600)
    assert uav_env.score(fleet, paths).feasible
    paths[2, 1:-1:2, 0] -= 5
    flight = uav_env.score(fleet, paths)
    assert flight.violations["energy"] == 1 and flight.score == 0
    assert "runs out on leg 49 of UAV 3" in flight.violation_details["energy"]


def test_a_fleet_takes_another_airframe():
    fleet = uav_env.load_scenario("random-fleet").replace(vehicle=AIRFRAMES[1])
    flight = uav_env.score(fleet, np.linspace(*fleet.ends.swapaxes(0, 1), 51, axis=1))
    assert flight.energy_j == pytest.approx(150 * power_w(20.0, fleet.vehicle))


def test_a_battery_is_stored_and_can_be_taken_out_again():
    charged = SINGLE.replace(battery_wh=3)
    assert "energy" not in uav_env.score(SINGLE, LINE).violations
    assert from_data(charged.model_dump(mode="json"), "saved") == charged != SINGLE
    assert charged.replace(battery_wh=None) == SINGLE
