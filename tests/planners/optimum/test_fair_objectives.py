"""The search and the bound under the objectives other than the sum rate."""

import json

import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.optimum.branch_and_price import BranchAndPrice
from planners.optimum.rounds import Rounds
from tests.oracles.brute_force import best_fair_score
from tests.support.cases import CASES, case
from tests.support.layouts import tiny_layout, with_objective, with_polygons
from tests.support.marks import mostly_slow
from tests.support.scenarios import FAIR
from uav_env.basics.clock import Deadline

KNOWN = json.loads((CASES / "fair/expected.json").read_text())


def searched(scenario, gap=0.01, work=2e5):
    return BranchAndPrice(uav_env.load_scenario(scenario), Deadline(None), lambda text: None).run(
        gap, work
    )


@pytest.mark.parametrize("name", mostly_slow(KNOWN))
def test_reference_cases_are_solved_and_bounded(name):
    scenario, known = case(f"fair/{name}"), KNOWN[name]["best_known"]
    search = searched(scenario, work=4e5)
    assert search.best.score >= 0.995 * known and search.bound >= known and search.gap < 0.11
    straight, dc = (planners.plan(scenario, each).flight for each in ("straight", "dc"))
    assert straight.scenario.utility.of(straight.totals) < dc.score <= search.bound
    assert dc.score > 0.9 * KNOWN[name]["alternation_from_straight"]


@pytest.mark.slow
def test_far_apart_users_get_a_bound_that_falls_round_by_round():
    """Without branching, the bound here is about 90."""
    scenario = uav_env.load_scenario(case("far-apart/sensors-50-s")).replace(slot_s=2.25)
    proof, rounds = Rounds(scenario, Deadline(), np.ones(4), 150.0, budget=1e5), []
    best = searched(scenario, 0.5, 1e4).best.score
    for _ in range(3):
        bounds = [proof.bound]
        while proof.step(best, 1.01 * best):
            bounds.append(proof.bound)
        assert bounds == sorted(bounds, reverse=True) and proof.begin_next(best)
        rounds.append(proof.bound)
    assert 55 < best < rounds[2] < rounds[1] < rounds[0] < 80
    assert rounds[2] - best < 0.65 * (rounds[0] - best)


@pytest.mark.slow
def test_a_second_round_ends_within_a_few_times_the_work_of_the_first():
    """A tree that starts from the first round's bound sees no gain in cuts, and only refines."""
    scenario = uav_env.load_scenario(case("far-apart/sensors-40-s"))
    proof, best = Rounds(scenario, Deadline(), np.ones(4), 150.0, budget=1e6), 50.29
    while proof.step(best, 1.01 * best):
        pass
    first_bound, most_work = proof.bound, 4 * proof.work
    assert proof.begin_next(best)
    while proof.step(best, 1.01 * best):
        assert proof.work < most_work
    assert proof.bound - best < 0.81 * (first_bound - best)


def test_a_search_that_is_short_of_memory_keeps_a_true_bound(monkeypatch):
    scenario = uav_env.load_scenario(case("far-apart/sensors-50-s")).replace(slot_s=2.25)
    monkeypatch.setattr("planners.optimum.search_tree.MOST_BYTES", 2e5)
    result = planners.plan(scenario, "global", time_limit=600)
    assert result.upper_bound > result.flight.score > 55 and "cap on memory" in result.message


def test_a_fixed_amount_of_work_repeats():
    first, again = (
        searched(uav_env.load_scenario("random-fair").replace(slot_s=5), 1e-3, 1e5)
        for _ in range(2)
    )
    assert first.bound == again.bound and np.array_equal(
        first.best.trajectory, again.best.trajectory
    )


@pytest.mark.parametrize("kind", mostly_slow(FAIR))
def test_brute_force_never_beats_the_bound(kind):
    ratios = []
    for seed in (seed for seed in range(44) if tiny_layout(seed).flight.slots == 2):
        scenario = with_polygons(tiny_layout(seed), seed, 60) if seed % 2 else tiny_layout(seed)
        if seed % 3 == 0:
            moving = {"mobility": {"model": "gauss-markov", "speed_mps": 20}, "seed": seed}
            scenario = scenario.replace(
                **moving, channel={"shadowing_db": 3}, allow_outages=seed % 4 == 1
            )
        scenario = with_objective(scenario, kind, seed)
        search, truth = searched(scenario, 1e-3, 6e4), best_fair_score(scenario)
        assert search.bound >= truth
        if truth > 0:
            assert search.bound >= search.best.score
            ratios.append(truth / search.bound)
    assert len(ratios) > 8 and max(ratios) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", FAIR)
def test_no_method_beats_the_bound_with_minimum_rates_zones_and_moving_users(kind):
    for name in ("random", "random-dynamic"):
        scenario = with_objective(uav_env.load_scenario(name, 2).replace(slot_s=2.5), kind, 0)
        search = searched(scenario, work=1e5)
        flights = {
            each: planners.plan(scenario, each).flight for each in ("mpc", "greedy", "dc", "detour")
        }
        flights["agent"] = agents.fly(scenario, agents.load_agent("generalist")).flight
        assert max(flight.score for flight in (*flights.values(), search.best)) <= search.bound
        # It replans on what it sees, so it must beat every planner that is blind or has no plan.
        mpc = flights["mpc"].score
        assert mpc > max(flights[each].score for each in ("greedy", "dc", "detour"))
        assert mpc > (0.97 if scenario.is_time_invariant else 0.75) * search.best.score


@pytest.mark.slow
def test_max_min_nears_the_published_limit_as_the_flight_lengthens():
    """Wu, Zeng and Zhang (2018) give 1.6612 bps/Hz for six users at 30 dB."""
    places = (0, 0), (300, 100), (500, 400), (350, 700), (0, 600), (-200, 300)
    base = uav_env.load_scenario("random-fair").replace(
        users=[{"position": place, "min_rate": 0} for place in places],
        zones=[],
        end=(0, 0),
        power_dbm=20,
    )
    found = [searched(base.replace(duration_s=s, slot_s=s / 60), work=1e5) for s in (30, 90, 600)]
    scores = [each.best.score / 16 for each in found]
    assert scores == sorted(scores) and 1.65 < scores[-1] <= found[-1].bound / 16 <= 1.66121


def test_one_slot_and_impossible_flights_get_their_answers():
    short = with_objective(tiny_layout(1), "max-min", 0)
    short = short.replace(duration_s=1, end=short.flight.start, min_rate=0)
    assert (
        planners.plan(short, "global").upper_bound >= planners.plan(short, "mpc").flight.score > 0
    )
    result = planners.plan(uav_env.load_scenario("random-fair").replace(duration_s=10), "global")
    assert result.status == "infeasible" and "not enough time" in result.message
