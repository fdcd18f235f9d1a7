"""No point and allocation beats a cell's or a box's value, and no flight beats the bound."""

import numpy as np
import pytest

import planners
import uav_env
from planners.optimum.cells import cell_rewards
from planners.optimum.fleet import boxes as fleet_boxes
from tests.oracles.adaptive_power import best_slot, links_at
from tests.support.layouts import with_objective
from tests.support.mixtures import mixture
from tests.support.planted import fleet_faults, fleet_layout, lone_faults, planted_flights
from tests.support.scenarios import FAIR
from uav_env.basics.user_table import weighted


def layout(rng, **tables):
    """Minimum rates range from none to more than the power can meet."""
    users = [
        {"position": rng.uniform(-200, 400, 2), "min_rate": rng.choice([0, 0.5, 1, 2.5])}
        for _ in range(rng.integers(2, 5))
    ]
    radio = {"subcarriers": rng.choice([4, 7]), "power_dbm": rng.uniform(-8, 12)}
    return uav_env.Scenario(users=users, radio=radio | {"power": "water-filling"}, **tables)


def weights_for(scenario, rng):
    return (rng.random(len(scenario.users)) ** rng.choice([0, 1, 4])).clip(1e-4)


def earned(scenario, places, weights):
    return best_slot(scenario, *links_at(scenario, places, scenario.user_table()[:, :2]), weights)


def test_no_point_of_a_cell_earns_more_than_its_reward():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(80):
        scenario = layout(rng)
        weights = weights_for(scenario, rng)
        users = weighted(scenario.user_table(), weights)
        centre, half = rng.uniform(-100, 300, 2), rng.choice([0.01, 5, 60])
        scratch = cell_rewards.new_scratch(len(users))
        reward = cell_rewards.best_near(*centre, half, 0.0, users, scenario.link, scratch)
        nearest = np.clip(users[:, :2], centre - half, centre + half)
        points = np.vstack([nearest, centre + half * rng.uniform(-1, 1, (2, 2))])
        best = max(earned(scenario, point[None], weights) for point in points)
        assert reward >= best
        if half < 1:
            assert (reward < 0) == (best < 0)
            ratios += [reward / best] if best > 0 else []
    assert len(ratios) > 15 and max(ratios) < 1.002


@pytest.mark.parametrize("spectrum", ["pooled", "reuse"])
def test_no_places_in_the_boxes_earn_more_than_their_bound(spectrum):
    rng, ratios = np.random.default_rng(1), []
    for _ in range(80):
        uavs = [{"start": (100 * u, 0), "end": (100 * u, 0)} for u in range(rng.integers(2, 4))]
        scenario = layout(rng, fleet={"uavs": uavs, "spectrum": spectrum})
        weights = weights_for(scenario, rng)
        problem = fleet_boxes.fleet_problem(scenario, weights)
        centres, half = rng.uniform(-100, 300, (len(uavs), 2)), rng.choice([0.01, 10, 80])
        boxes = np.stack([centres - half, centres + half], axis=1).astype(np.float32)
        scratch = fleet_boxes.new_scratch(len(uavs), len(weights))
        bound = fleet_boxes.box_bound(boxes, problem.users[0], problem, scratch)
        shares = rng.choice([0, 1, rng.random()], (6, *centres.shape))
        samples = boxes[:, 0] + shares * (boxes[:, 1].astype(float) - boxes[:, 0])
        best = max(earned(scenario, places, weights) for places in samples)
        assert bound >= best
        ratios += [bound / best] if half < 1 and best > 0 else []
    assert len(ratios) > 15 and np.median(ratios) < 1.002


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 45, 5))
def test_the_cells_lose_no_planted_flight_in_any_world(seed, tmp_path):
    base = mixture(seed, tmp_path).replace(objective={}, allow_outages=True)
    scenario = with_objective(base, FAIR[seed % 3], seed).replace(power="water-filling")
    flights = planted_flights(scenario, 6, seed)
    flights.append(planners.plan(scenario, "global", gap=0.5).flight)  # Mazes stop random ones.
    assert lone_faults(scenario, flights, 12) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_boxes_lose_no_planted_flight(seed):
    scenario = fleet_layout(seed).replace(power="water-filling")
    flights = planted_flights(scenario, 10, seed)
    assert len(flights) > 2 and fleet_faults(scenario, flights, 4) == 0


@pytest.mark.slow
@pytest.mark.parametrize("spectrum", [None, "pooled", "reuse"])
@pytest.mark.parametrize("kind", FAIR)
def test_no_planted_flight_beats_the_bound_of_global(kind, spectrum):
    rng = np.random.default_rng(2)
    uavs = [{"start": (x, 0), "end": (x, 100)} for x in (0, 150)]
    scenario = uav_env.Scenario(
        flight={"duration_s": 6} | ({} if spectrum else uavs[0]),
        fleet=spectrum and {"uavs": uavs, "spectrum": spectrum},
        radio={"subcarriers": 8, "power_dbm": 3, "power": "water-filling"},
        users=[{"position": rng.uniform(-150, 300, 2), "min_rate": rate} for rate in (0, 0.5, 1.5)],
        zones=[{"center": (70, 60), "radius_m": 30}],
    )
    scenario = with_objective(scenario, kind, 0)
    result = planners.plan(scenario, "global", gap=0.1)
    scores = [flight.score for flight in planted_flights(scenario, 10, 0)]
    assert len(scores) > 2 and max(scores) <= result.upper_bound
    assert 0.99 * max(scores) <= result.flight.score <= result.upper_bound and result.gap < 0.25
