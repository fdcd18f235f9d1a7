import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import uav_env
from tests.support.scenarios import hovering
from uav_env import InputError, Scenario, score


def test_sinr_equals_a_case_worked_by_hand():
    # SNR = 10^6 / (100² + d²): 100 overhead, 50 at 100 m, 20 at 200 m and 10 at 300 m.
    places, users = [(0, 0), (300, 0), (0, 5000)], [(0, 0), (100, 0), (300, 0)]
    flight = score(*hovering(places, users))
    rates = np.log2(1 + np.array([100 / 11, 50 / 21, 100 / 11]))  # The third UAV is silent.
    assert flight.serving.tolist() == [[0, 0, 1]]
    assert flight.allocation.tolist() == [[15, 1, 16]]
    assert flight.rates[0] == pytest.approx(rates * [15, 1, 16], rel=1e-12)
    assert flight.subcarrier_map[:, 0].tolist() == [[0] * 15 + [1], [2] * 16, [-1] * 16]
    pooled = score(*hovering(places, users, spectrum="Pooled"))
    assert pooled.rates[0] == pytest.approx(np.log2([101, 51, 101]) * [14, 1, 1], rel=1e-12)


def test_a_tie_goes_to_the_lowest_index():
    assert score(*hovering([(100, 0), (-100, 0)], [(0, 0)])).serving.tolist() == [[0]]


def test_separation_counts_between_waypoints():
    uavs = [{"start": (-25, 0), "end": (25, 0)}, {"start": (25, 30), "end": (-25, 30)}]
    scenario = Scenario(
        flight={"duration_s": 1}, users=[{"position": (0, 0)}], fleet={"uavs": uavs}
    )
    flight = score(scenario, scenario.ends)
    assert (flight.violations["separation"], flight.score) == (1, 0)
    assert flight.separation_m == pytest.approx(30)
    assert score(scenario.replace(separation_m=30), scenario.ends).feasible


@given(st.integers(0, 10**6))
def test_separation_equals_dense_sampling(seed):
    scenario, _ = hovering([(0, 0), (0, 99), (99, 0)], [(0, 0)], slots=3)
    paths = np.random.default_rng(seed).uniform(0, 100, (3, 4, 2))
    dense = np.linspace(paths[:, :-1], paths[:, 1:], 4001)
    least = np.linalg.norm(dense - np.roll(dense, 1, axis=1), axis=-1).min()
    assert least - 0.05 <= score(scenario, paths).separation_m <= least + 1e-9


@pytest.mark.parametrize("kind", ["sum-rate", "max-min"])
@pytest.mark.parametrize("spectrum", ["reuse", "pooled"])
def test_renumbering_changes_no_score(kind, spectrum):
    scenario = uav_env.load_scenario("random-fleet", 3).replace(kind=kind, spectrum=spectrum)
    scenario = scenario.replace(zones=[])
    paths, order = np.linspace(*scenario.ends.swapaxes(0, 1), 51, axis=1), [2, 0, 1]
    other = scenario.replace(uavs=[scenario.fleet.uavs[u] for u in order])
    assert score(other, paths[order]).score == pytest.approx(score(scenario, paths).score, 1e-9)
    assert score(scenario, paths).score > 0


@pytest.mark.parametrize("seed", range(3))
def test_max_min_with_reuse_is_close_to_a_milp(seed):
    rng = np.random.default_rng(seed)
    scenario, paths = hovering([(0, 0), (400, 0)], rng.uniform(-50, 450, (4, 2)), 6, kind="max-min")
    paths[:, 1:-1] += rng.uniform(-17, 17, (2, 5, 2))
    flight = score(scenario, paths)
    unit = flight.rates / flight.allocation
    totals = np.hstack([np.hstack([np.diag(row) for row in unit]), -np.ones((4, 1))])
    bands = [
        np.append(np.outer(np.arange(6) == n, flight.serving[n] == u), 0)
        for n in range(6)
        for u in range(2)
    ]
    best = milp(
        -np.eye(25)[-1],
        integrality=np.arange(25) < 24,
        bounds=Bounds(np.append(np.ceil(1 / unit), 0)),
        constraints=[LinearConstraint(totals, 0), LinearConstraint(bands, ub=16)],
        options={"mip_rel_gap": 1e-3},
    )
    assert 0.995 <= flight.score / (-best.fun / 6) <= 1.002
    assert score(scenario, paths, flight.allocation).score == flight.score


def test_an_allocation_is_checked_on_each_band():
    scenario, paths = hovering([(0, 0), (300, 0)], [(0, 0), (100, 0), (300, 0)])
    assert score(scenario, paths, [[8, 8, 16]]).feasible
    assert score(scenario, paths, [[8, 9, 1]]).violations["subcarriers"] == 1
    assert not score(scenario.replace(spectrum="pooled"), paths, [[8, 8, 16]]).feasible
    with pytest.raises(InputError, match=r"shape \(2, 2, 2\): for each UAV"):
        score(scenario, paths[0])


UAV = "[[fleet.uavs]]\nstart = [{}, 0]\nend = [{}, 900]\n"
TWO = UAV.format(0, 0) + UAV.format(99, 99)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (UAV.format(0, 0) + UAV.format(10, 99), r"starts of uavs\[1\] and uavs\[2\] are 10 m"),
        (UAV.format(0, 0) + UAV.format(99, 49), "ends of .* nearer than separation_m = 50"),
        ("[flight]\nStart = [0, 0]\n" + TWO, "flight.Start can't stand beside"),
        ("".join(UAV.format(99 * n, 99 * n) for n in range(33)), "33 of them, over the limit"),
        ("[fleet]\n", "there are no UAVs"),
        ("[fleet]\nspectrum = 'shared'\n" + TWO, "'reuse' or 'pooled'"),
        (TWO + "[[zones]]\ncenter = [99, 900]\nradius_m = 9", r"uavs\[2\].end is 9 m inside"),
        (TWO + "[radio]\npower = 'water-filling'", "a fleet together with power"),
        (TWO + "[channel]\nshadowing_db = 3", "a fleet together with shadowing"),
    ],
)
def test_bad_fleets_are_refused(text, words, tmp_path):
    (tmp_path / "fleet.toml").write_text(text + "\n[[users]]\nposition = [0, 0]\n")
    with pytest.raises(InputError, match=words):
        uav_env.load_scenario(tmp_path / "fleet.toml")


def test_a_fleet_is_copied_saved_added_and_removed():
    scenario = uav_env.load_scenario("random-fleet")
    assert Scenario.parse(json.loads(scenario.model_dump_json()), "") == scenario
    assert scenario.setting.fleet == scenario.fleet
    assert scenario.alone(2).flight.start == (-200, 0)
    assert scenario.alone(2).replace(fleet=scenario.fleet) == scenario
    assert "fleet" not in scenario.alone(0).model_dump()
    with pytest.raises(InputError, match="can't stand beside"):
        scenario.replace(start=(5, 5))


def test_a_site_keeps_the_zones_that_any_uav_can_reach(tmp_path, caplog):
    def ring(lon):
        return [
            [lon, 0.001],
            [lon + 0.001, 0.001],
            [lon + 0.001, 0.002],
            [lon, 0.002],
            [lon, 0.001],
        ]

    zones = {"type": "MultiPolygon", "coordinates": [[ring(0.1995)]]}
    (tmp_path / "zones.geojson").write_text(json.dumps(zones))
    (tmp_path / "site.toml").write_text(
        "[site]\norigin = { lat = 0, lon = 0 }\nzones = 'zones.geojson'\n"
        "[[users]]\nposition = [0, 0]\nmin_rate = 0\n"
        + UAV.format(0, 0)
        + "[[fleet.uavs]]\nstart = { lat = 0, lon = 0.2 }\nend = { lat = 0.004, lon = 0.2 }\n"
    )
    scenario = uav_env.load_scenario(tmp_path / "site.toml")
    (tmp_path / "zones.geojson").unlink()
    paths = np.linspace(*scenario.ends.swapaxes(0, 1), 51, axis=1)
    assert score(scenario, paths).violations["zone"] > 0
    assert score(scenario.alone(1), paths[1]).violations["zone"] > 0
    paths[1, :, 0] += 150 * np.minimum(np.sin(np.linspace(0, math.pi, 51)) * 3, 1)
    uav_env.export_flight(score(scenario, paths), tmp_path / "m.plan")
    homes = [json.loads((tmp_path / f"m-{n}.plan").read_text())["mission"] for n in (1, 2)]
    assert [home["plannedHomePosition"][1] for home in homes] == pytest.approx([0, 0.2])
    assert "separation of 50 m depends on timing" in caplog.text
