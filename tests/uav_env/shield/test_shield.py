import numpy as np
import pytest

import uav_env
from tests.support.cases import case
from tests.support.episodes import make, play
from tests.support.layouts import awkward_layout, polygon_layout
from tests.support.marks import mostly_slow
from tests.support.pilots import stress


@pytest.mark.parametrize("layout", mostly_slow([polygon_layout, awkward_layout]))
def test_the_shield_survives_hostile_pilots(layout):
    tally = stress(800, layout)
    assert tally["touched a zone"] == tally["too fast"] == tally["missed the end"] == 0
    assert tally["layouts refused"] < 8


def test_the_shield_finds_its_way_across_a_crowded_map():
    def crowded(seed):
        centres = np.random.default_rng(seed).uniform([-300, 40], [700, 960], (230, 2))
        zones = [{"center": centre, "radius_m": 12} for centre in centres]
        return uav_env.load_scenario("paper-single").replace(zones=zones, duration_s=26)

    assert +stress(16, crowded) == {"episodes": 16}


def test_the_shield_lets_the_uav_wait_until_it_must_leave():
    steps = play(make(), [(0, 0)] * 50)
    assert [step[4]["shielded"] for step in steps] == [False] * 30 + [True] * 20


def test_the_shield_threads_a_ten_centimetre_gap():
    wall = [
        {"center": (s * (100.05 + 100 * i), 500), "radius_m": 100}
        for s in (-1, 1)
        for i in range(6)
    ]
    env = make(
        uav_env.load_scenario("paper-single").replace(zones=wall, start=(200, 0), duration_s=23)
    )
    play(env, [(1, 0)] * 23)
    assert env.unwrapped.flight().feasible


def test_no_route_home_is_said_at_once():
    with pytest.raises(uav_env.InputError, match=r"no route.*22 s"):
        make(case("no-time-for-the-detour"))
