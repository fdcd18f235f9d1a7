"""The search and the bound under the objectives other than the sum rate."""

import json

import numpy as np
import pytest

import agents
import planners
import uav_env
from planners.optimum.priced import tree
from planners.optimum.priced.branch_and_price import priced_optimum
from planners.optimum.priced.goals import Goal, Lagrangian, Score
from planners.optimum.priced.rounds import Rounds
from planners.result import Options
from tests.oracles.brute_force import best_fair_score, earned_at
from tests.support.cases import CASES, case
from tests.support.layouts import tiny_layout, with_objective, with_polygons
from tests.support.marks import mostly_slow
from tests.support.scenarios import FAIR
from uav_env.basics.clock import Deadline

KNOWN = json.loads((CASES / "fair/expected.json").read_text())


def searched(scenario, gap=0.01, work=6e5):
    options = Options("auto", gap, None, lambda text: None)
    return priced_optimum(uav_env.load_scenario(scenario), options, work)


def proof_of(scenario, budget):
    return Rounds(scenario, Score(scenario, np.ones(4), np.zeros(0)), Deadline(), 150.0, budget)


@pytest.mark.parametrize("name", mostly_slow(KNOWN))
def test_reference_cases_are_solved_and_bounded(name):
    scenario, known = case(f"fair/{name}"), KNOWN[name]["best_known"]
    search = searched(scenario, work=12e5)
    assert (
        search.flight.score >= 0.995 * known and search.upper_bound >= known and search.gap < 0.11
    )
    straight, dc = (planners.plan(scenario, each).flight for each in ("straight", "dc"))
    assert straight.scenario.utility.of(straight.totals) < dc.score <= search.upper_bound
    assert dc.score > 0.9 * KNOWN[name]["alternation_from_straight"]


@pytest.mark.slow
def test_far_apart_users_get_a_bound_that_falls_round_by_round():
    """Without branching, the bound here is about 90."""
    scenario = uav_env.load_scenario(case("far-apart/sensors-50-s")).replace(slot_s=2.25)
    proof, rounds = proof_of(scenario, 3e5), []
    best = searched(scenario, 0.5, 1e4).flight.score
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
    proof, best = proof_of(scenario, 3e6), 50.29
    while proof.step(best, 1.01 * best):
        pass
    first_bound, most_work = proof.bound, 4 * proof.work
    assert proof.begin_next(best)
    while proof.step(best, 1.01 * best):
        assert proof.work < most_work
    assert proof.bound - best < 0.81 * (first_bound - best)


@pytest.mark.parametrize("budget", mostly_slow([1e5, 3e5]))
def test_the_first_round_keeps_to_its_budget(budget):
    proof, best = proof_of(uav_env.load_scenario(case("far-apart/sensors-40-s")), budget), 50.29
    while proof.step(best, 1.01 * best):
        pass
    assert 0.5 * budget < proof.work <= budget


@pytest.mark.slow
def test_the_search_cuts_again_once_finer_cells_gain_little():
    """A search that goes on refining here ends with a gap of over 10%."""
    assert planners.plan(uav_env.load_scenario("random-collect", 77, 6), "global").gap < 0.07


def test_a_search_that_is_short_of_memory_keeps_a_true_bound(monkeypatch):
    scenario = uav_env.load_scenario(case("far-apart/sensors-50-s")).replace(slot_s=2.25)
    monkeypatch.setattr(tree, "PARAMS", tree.Params(max_bytes=2e5))
    result = planners.plan(scenario, "global", time_limit=600)
    assert result.upper_bound > result.flight.score > 55 and "cap on memory" in result.message


def test_a_fixed_amount_of_work_repeats():
    first, again = (
        searched(uav_env.load_scenario("random-fair").replace(slot_s=5), 1e-3, 3e5)
        for _ in range(2)
    )
    assert first.upper_bound == again.upper_bound and np.array_equal(
        first.flight.trajectory, again.flight.trajectory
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
        search, truth = searched(scenario, 1e-3, 2e5), best_fair_score(scenario)
        assert truth == -np.inf if search.proved_infeasible else search.upper_bound >= truth
        if truth > 0:
            assert search.upper_bound >= search.flight.score
            ratios.append(truth / search.upper_bound)
    assert len(ratios) > 8 and max(ratios) > 0.99


class WorseSlot(Goal):
    """The lesser throughput of slots 1 and 2, which gives each slot a price of its own."""

    first = highest = np.ones(2)
    weights = 2
    prices_vary = True

    def lagrangian(self, multipliers, threshold):
        prices = np.outer([0, *multipliers, 0], np.ones(self._users))
        return Lagrangian(prices, np.array([(0, 1 / multipliers.sum())]))


@pytest.mark.parametrize("seed", mostly_slow(range(4)))
def test_prices_that_vary_by_slot_close_in_on_brute_force(seed):
    users = np.random.default_rng(seed).uniform(-200, 200, (3, 2))
    scenario = uav_env.Scenario(
        flight={"end": (60, 0), "max_speed_mps": 100, "duration_s": 3, "altitude_m": 40},
        users=[{"position": place, "min_rate": 0} for place in users],
    )
    axis = np.arange(-100, 161, 4.0)
    points = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
    first, second = (
        points[np.linalg.norm(points - end, axis=1) <= 100] for end in scenario.ends[0]
    )
    values = np.minimum.outer(earned_at(scenario, first), earned_at(scenario, second))
    truth = values[np.linalg.norm(first[:, None] - second, axis=2) <= 100].max()
    proof = Rounds(scenario, WorseSlot(scenario, [], 1.0), Deadline(), 3 * truth, np.inf)
    while proof.bound > 1.02 * truth:
        assert proof.step(0.9 * truth, 0.9 * truth) and proof.work < 3e6
    assert proof.bound >= truth


@pytest.mark.slow
@pytest.mark.parametrize("kind", FAIR)
def test_no_method_beats_the_bound_with_minimum_rates_zones_and_moving_users(kind):
    for name in ("random", "random-dynamic"):
        scenario = with_objective(uav_env.load_scenario(name, 2).replace(slot_s=2.5), kind, 0)
        search = searched(scenario, work=3e5)
        flights = {
            each: planners.plan(scenario, each).flight for each in ("mpc", "greedy", "dc", "detour")
        }
        flights["agent"] = agents.fly(scenario, agents.load_agent("generalist")).flight
        assert (
            max(flight.score for flight in (*flights.values(), search.flight)) <= search.upper_bound
        )
        # It replans on what it sees, so it must beat every planner that is blind or has no plan.
        mpc = flights["mpc"].score
        assert mpc > max(flights[each].score for each in ("greedy", "dc", "detour"))
        assert mpc > (0.97 if scenario.is_time_invariant else 0.75) * search.flight.score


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
    found = [searched(base.replace(duration_s=s, slot_s=s / 60), work=3e5) for s in (30, 90, 600)]
    scores = [each.flight.score / 16 for each in found]
    assert scores == sorted(scores) and 1.65 < scores[-1] <= found[-1].upper_bound / 16 <= 1.66121


def test_one_slot_and_impossible_flights_get_their_answers():
    short = with_objective(tiny_layout(1), "max-min", 0)
    short = short.replace(duration_s=1, end=short.flight.start, min_rate=0)
    assert (
        planners.plan(short, "global").upper_bound >= planners.plan(short, "mpc").flight.score > 0
    )
    result = planners.plan(uav_env.load_scenario("random-fair").replace(duration_s=10), "global")
    assert result.status == "infeasible" and "not enough time" in result.message
