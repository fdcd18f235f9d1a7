import pytest

import planners
import uav_env
from tests.support.cases import case
from tests.support.layouts import awkward_layout, polygon_layout, tiny_layout
from tests.support.scenarios import ROUGH


@pytest.mark.parametrize(
    "scenario", [awkward_layout(4), polygon_layout(3), tiny_layout(2)], ids=range(3)
)
def test_mpc_is_safe_on_awkward_ground(scenario):
    assert planners.plan(scenario.replace(**ROUGH), "mpc").status == "feasible"


def test_mpc_meets_the_minimum_rates_in_a_still_world_where_any_flight_can():
    tight = uav_env.load_scenario(case("hard/mpc-outage"))
    for scenario in (tight, uav_env.load_scenario("paper-multi").replace(power_dbm=7)):
        result = planners.plan(scenario, "mpc")
        assert result.status == "feasible"
        assert result.flight.score > 0.95 * planners.plan(scenario, "global").flight.score
