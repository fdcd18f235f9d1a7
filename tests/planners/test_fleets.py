import json
from functools import cache
from itertools import product

import numpy as np
import pytest

import planners
import uav_bench
import uav_env
from planners.fleet_starts import cluster_paths, shortest_paths
from planners.optimum.fleet import bound
from planners.optimum.fleet.bound import fleet_bound
from planners.optimum.fleet.relaxation import FleetRelaxation
from planners.result import Options
from planners.search import fleet_search
from planners.search.patches import PATTERN, Patches, patch_step
from planners.search.problem import Problem
from tests.oracles.closed_forms import plain_slots
from tests.support.marks import mostly_slow
from uav_env import InputError, Scenario, score
from uav_env.basics.clock import Deadline
from uav_env.basics.user_table import fading_in
from uav_env.problem.timeline import timeline

pytestmark = pytest.mark.slow


def tiny(seed, slots=2):
    rng, count = np.random.default_rng(seed), 2 + (seed % 5 == 4)
    places = np.array([(0, 0), (90, 0), (40, 80)])[:count] + rng.uniform(-9, 9, (count, 2))
    moving = {"mobility": {"model": "constant-velocity", "speed_mps": 30}, "seed": seed}
    return Scenario(
        flight={"duration_s": slots, "altitude_m": 30},
        radio={"subcarriers": 4, "power_dbm": 0 + 10 * (seed % 7 == 3)},
        channel={"model": "urban"} if seed % 7 == 3 else {},
        users=[
            {"position": rng.uniform(-80, 170, 2), "min_rate": rng.choice([0, 0.5, 1.5])}
            for _ in range(3)
        ],
        zones=[
            {"center": (45, -30), "radius_m": 25},
            {"polygon": [(-60, 15), (-15, 15), (-15, 60)]},
        ],
        fleet={
            "spectrum": ("reuse", "pooled")[seed % 4 == 1],
            "separation_m": rng.choice([0, 60]),
            "uavs": [{"start": p, "end": p + rng.uniform(-5, 5, 2)} for p in places],
        },
        **(moving if seed % 3 == 2 else {}),
    )


@pytest.mark.parametrize("seed", mostly_slow(range(45), quick=9))
def test_the_bound_is_above_brute_force_and_close_to_it(seed):
    scenario, rng = tiny(seed), np.random.default_rng(seed)
    if seed >= 30:
        scenario = scenario.replace(
            shadowing_db=8, rician_k_db=0, seed=seed, allow_outages=seed % 3 > 0
        )
    fading = np.broadcast_to(fading_in(timeline(scenario)), (3, 3))
    weights = rng.uniform(0.3, 1, 3) if seed % 2 else np.ones(3)
    ends, users = scenario.ends, score(scenario, scenario.ends[:, [0, 0, 1]]).user_positions
    radii = np.minimum(rng.uniform(0, 65, (40_000, len(ends), 1)), 49.99)
    turns = rng.uniform(0, 2 * np.pi, radii.shape)
    middles = ends[:, 0] + radii * np.concatenate([np.cos(turns), np.sin(turns)], axis=2)
    middles = middles[(np.linalg.norm(middles - ends[:, 1], axis=2) <= 50).all(axis=1)]
    earned = plain_slots(scenario, middles, users[1], weights, fading[1])
    earned += plain_slots(scenario, ends[None, :, 1], users[2], weights, fading[2])
    relaxation = FleetRelaxation(scenario, weights, Deadline(None))
    bounds = [relaxation.bound]
    while relaxation.work < 10**6 and relaxation.tighten():
        bounds.append(relaxation.bound)
    for index in np.argsort(-earned)[: np.isfinite(earned).sum()]:
        flight = score(scenario, np.stack([ends[:, 0], middles[index], ends[:, 1]], axis=1))
        if flight.feasible:
            assert 0.85 * bounds[-1] <= earned[index] <= min(bounds)
            assert seed % 2 or flight.score == pytest.approx(earned[index], rel=1e-5)
            return
    assert not np.isfinite(earned).any()


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_a_response_is_the_best_in_its_net(seed):
    scenario = tiny(seed, slots=3).replace(allow_outages=True)
    paths = np.linspace(*scenario.ends.swapaxes(0, 1), 4, axis=1)
    found = score(
        scenario, patch_step(Problem.of(scenario), np.ones(3), paths, 0, Patches(48, 0)).paths
    )
    offsets = 48 * np.column_stack([PATTERN.real, PATTERN.imag])
    trials = np.repeat(paths[None], len(offsets) ** 2, axis=0)
    trials[:, 0, 1:3] += np.array(list(product(offsets, repeat=2)))
    trials = trials[(np.linalg.norm(np.diff(trials[:, 0], axis=1), axis=2) <= 50).all(axis=1)]
    assert found.score == pytest.approx(max(score(scenario, each).score for each in trials))


@cache
def short(**changes):
    uavs = [{"start": (x, 0), "end": (-100 - x, 400)} for x in (0, -100)]  # Their ways cross.
    users = [{"position": p, "min_rate": 1} for p in [(300, 200), (-350, 250), (0, 350), (99, 0)]]
    zones = [{"center": (150, 150), "radius_m": 60}]
    scenario = Scenario(flight={"duration_s": 20}, users=users, zones=zones, fleet={"uavs": uavs})
    return scenario.replace(**changes)


@pytest.mark.parametrize(
    "changes",
    mostly_slow([{}, {"spectrum": "pooled"}, {"kind": "max-min"}, {"slot_s": 0.16}]),
    ids=str,
)
def test_global_beats_dc_and_stays_under_its_bound(changes, monkeypatch):
    monkeypatch.setattr(bound, "PARAMS", bound.Params(work=10**6))
    monkeypatch.setattr(fleet_search, "PARAMS", fleet_search.Params(starts=2))
    straight, dc, best = (planners.plan(short(**changes), p) for p in ("straight", "dc", "global"))
    assert straight.flight.violations["separation"] > 0
    # Its starts break the separation here and so score 0. What they would carry is the yardstick.
    shortest = shortest_paths(scenario := short(**changes))
    starts = (score(scenario, paths) for paths in (shortest, cluster_paths(scenario, shortest)))
    unpolished = max(scenario.utility.of(start.totals) for start in starts)
    assert 0 < 1.02 * unpolished < dc.flight.score <= best.flight.score <= best.upper_bound
    assert best.gap < (0.3 if "kind" in changes else 0.2)


def test_the_bound_falls_with_work_and_stops_at_the_gap(monkeypatch):
    scenario, bounds = short(), []
    for work in (10**5, 10**6, 10**7):
        monkeypatch.setattr(bound, "PARAMS", bound.Params(work=work))
        bounds.append(fleet_bound(scenario, 0.0, Options("ecos", 0.01, None, len), Deadline()))
    assert bounds[0] > bounds[1] > bounds[2]
    enough = Options("ecos", 1.0001 - 0.9 * bounds[2] / bounds[1], None, len)
    assert fleet_bound(scenario, 0.9 * bounds[2], enough, Deadline()) == bounds[1]


def test_linked_stages_rule_out_jumps():
    """The first UAV is best above one user early, and above another late, which is too far."""
    users = [{"position": (300, y), "min_rate": 0} for y in (0, 700)]
    uavs = [{"start": (x, 0), "end": (x, 700)} for x in (0, -100)]
    scenario = short(spectrum="pooled").replace(users=users, uavs=uavs, zones=[], duration_s=24)
    relaxation = FleetRelaxation(scenario.replace(slot_s=3), np.ones(2), Deadline())
    while not relaxation._is_linked:
        unlinked = relaxation.bound
        relaxation.tighten()
    while relaxation.work < 10**7:
        relaxation.tighten()
    best = planners.plan(scenario.replace(slot_s=3), "dc").flight.score
    assert best <= relaxation.bound < 0.99 * unlinked


def test_moving_users_are_planned_for_in_hindsight(monkeypatch):
    monkeypatch.setattr(bound, "PARAMS", bound.Params(work=10**6))
    scenario = short().replace(mobility={"model": "constant-velocity", "speed_mps": 12}, seed=1)
    dc, best = planners.plan(scenario, "dc"), planners.plan(scenario, "global")
    assert best.hindsight and dc.flight.score < best.flight.score <= best.upper_bound
    assert best.flight.serving.max() == 1


def test_a_fleet_of_one_has_the_lone_uavs_scores_and_certificate():
    lone = uav_env.load_scenario("paper-multi")
    fleet = lone.replace(fleet={"uavs": [{"start": (0, 0), "end": (0, 1000)}]})
    for name in ("global", "straight"):
        one, other = planners.plan(lone, name), planners.plan(fleet, name)
        assert (other.flight.score, other.upper_bound) == (one.flight.score, one.upper_bound)
        assert score(fleet, one.flight.trajectory).rates.tolist() == one.flight.rates.tolist()


def test_what_is_impossible_is_proved_or_refused():
    assert "For UAV 1" in planners.plan(short(duration_s=5), "global").message
    hungry = short().replace(**{"users.min_rate": 60})
    assert planners.plan(hungry, "global", time_limit=2).status == "infeasible"
    with pytest.raises(InputError, match="a fleet together with the planner mpc"):
        planners.plan(short(), "mpc")


def test_own_planners_files_and_saved_runs(evaluate, tmp_path, caplog):
    scenario = short(kind="max-min")
    paths = planners.plan(scenario, "dc").flight.trajectory
    np.save(tmp_path / "paths.npy", paths)
    np.savetxt(tmp_path / "paths.csv", np.vstack(paths), delimiter=",")
    methods = {"list": lambda s: list(paths), "one": lambda s: paths[0]}
    methods |= {name: tmp_path / f"paths.{name}" for name in ("npy", "csv")}
    board = uav_bench.compare(methods, scenario, reference=False, out=tmp_path / "run")
    assert [row["score"] for row in board.rows] == [
        (best := score(scenario, paths).score),
        None,
        best,
        best,
    ]
    assert "for each UAV" in board.rows[1]["message"]
    outputs = "--plot", "a.png", "--video", "a.gif", "--export", "a.csv"
    code, out, err = evaluate("--replay", "run", "--json", *outputs)
    row = json.loads(out)["results"][0]
    assert (code, row["trajectories"], row["score"]) == (0, paths.tolist(), best)
    assert "a-1.csv, a-2.csv" in err and "depends on timing" in caplog.text


def test_wide_gaps_are_called_best_found(monkeypatch):
    monkeypatch.setattr(bound, "PARAMS", bound.Params(work=10**4))
    monkeypatch.setattr(fleet_search, "PARAMS", fleet_search.Params(starts=0))
    board = uav_bench.compare(["straight"], short(), sweep={"power_dbm": [10]})
    assert "best found" in str(board) and "optimum" not in str(board)


def test_dc_sends_every_uav_to_some_users():
    scenario = uav_env.load_scenario("random-fleet")
    flight, straight = (planners.plan(scenario, name).flight for name in ("dc", "straight"))
    assert np.linalg.norm(flight.trajectory - straight.trajectory, axis=2).max(axis=1).min() > 100
    assert set(flight.serving[25]) == {0, 1, 2}


def test_each_uav_starts_towards_its_own_cluster():
    places = [(300, 200), (320, 200), (-400, 190), (-400, 210)]
    uavs = [{"start": (x, 0), "end": (x, 400)} for x in (0, -100)]
    scenario = short().replace(zones=[], uavs=uavs, users=[{"position": p} for p in places])
    middles = cluster_paths(scenario, shortest_paths(scenario))[:, 10]
    assert middles == pytest.approx(np.array([(310, 200), (-400, 200)]), abs=1e-6)
