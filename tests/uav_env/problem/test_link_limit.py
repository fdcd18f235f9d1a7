"""The limit of 2,000,000 links holds in a city, hidden or known."""

import pytest

import uav_env
from tests.support.cases import case
from uav_env.inputs.loading import from_data
from uav_env.problem.presets import PRESETS

OVER = "over the limit of 2,000,000"


def test_check_refuses_a_hidden_family_over_the_limit():
    (error,) = uav_env.check(case("faults/too-many-links")).errors
    assert f"60,000,000, {OVER}" in error


@pytest.mark.parametrize("preset", ["random-city", "random-city-hidden"])
def test_a_city_may_reach_the_limit_and_not_pass_it(preset):
    family = PRESETS[preset].replace(slot_s=0.01, duration_s=200, **{"random.users": 100})
    with pytest.raises(uav_env.InputError, match=OVER):
        family.replace(**{"random.users": 101})
    scenario = uav_env.load_scenario(preset).replace(slot_s=0.01, duration_s=200)
    with pytest.raises(uav_env.InputError, match=OVER):
        scenario.replace(users=[scenario.users[0]] * 101)


def test_a_stored_city_over_the_limit_opens():
    stored = uav_env.load_scenario("random-city").replace(slot_s=0.01).model_dump(mode="json")
    stored["users"] *= 40
    assert len(from_data(stored, "results.json").users) == 200
