import pytest

import uav_env
from tests.support import fleet_stress
from tests.support.cases import case
from tests.support.cramped_layouts import cramped_layout
from tests.support.episodes import play_fleet
from tests.support.marks import mostly_slow
from uav_env import InputError


@pytest.mark.parametrize("seed", mostly_slow(range(21), quick=7))
def test_the_shield_lets_no_fault_through(seed):
    assert +fleet_stress.faults(seed, 8) == {"episodes": 8}


def test_the_shield_leaves_safe_moves_alone_and_without_it_faults_cost():
    scenario = uav_env.load_scenario("random-fleet").replace(zones=[])
    env = uav_env.parallel_env(scenario)
    env.reset(seed=0)
    assert not any(i["shielded"] for i in env.step(dict.fromkeys(env.agents, (1, 0)))[4].values())
    env = uav_env.parallel_env(scenario, shield=False)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step({"uav_0": (-1, 0), "uav_1": (0.2, 0), "uav_2": (0, 0)})
    assert (rewards["uav_2"], infos["uav_2"]["cost"]) == (-1, 1)


@pytest.mark.parametrize("layout", ["fleet-gate", 6, 7, 25, 27, 53])
def test_the_shield_flies_layouts_that_need_a_wait_or_a_passing_place(layout):
    scenario = case(f"faults/{layout}") if isinstance(layout, str) else cramped_layout(layout)
    play_fleet(env := uav_env.parallel_env(scenario=scenario), 0)
    assert env.flight().feasible


def test_a_gate_with_no_time_to_wait_is_refused():
    scenario = uav_env.load_scenario(case("faults/fleet-gate")).replace(duration_s=22, slot_s=2)
    with pytest.raises(InputError, match="finds no set of plans"):
        uav_env.parallel_env(scenario=scenario)
