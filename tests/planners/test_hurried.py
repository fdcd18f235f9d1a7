"""Planners that are short of time. A clock of the tests' own makes the outcome certain."""

import numpy as np
import pytest

import planners
import uav_env
from planners.paths import straight_line
from planners.search.local_search import LocalSearch
from planners.search.problem import Problem
from tests.support.cases import case
from tests.support.energy_layouts import energy_mixture
from tests.support.marks import slow
from uav_env.basics import clock
from uav_env.belief.city_belief import CityBelief


@pytest.mark.parametrize("planner", slow("greedy", "mpc"))
def test_learning_a_hidden_city_stays_within_the_limit(planner, monkeypatch):
    """Only taking in an observation takes time, and a second of it."""
    observed, observe = [], CityBelief.observe

    def slowly(belief, seen):
        observed.append(seen)
        observe(belief, seen)

    monkeypatch.setattr(CityBelief, "observe", slowly)
    monkeypatch.setattr(clock, "now", lambda: float(len(observed)))
    result = planners.plan(case("faults/hidden-time-limit"), planner, time_limit=10)
    assert 5 <= len(observed) <= 11
    assert result.status == "feasible" and "time limit" in result.message


@pytest.mark.parametrize("name", ["paper-single", "random-city", "random-energy", "random-fair"])
def test_local_search_takes_no_step_after_its_deadline(name):
    scenario = uav_env.load_scenario(name)
    paths = straight_line(scenario)[None]
    search = LocalSearch(Problem.of(scenario), clock.Deadline(-1))
    assert np.array_equal(search.improved(paths).paths, paths)
    assert search.work == 0


@pytest.mark.slow
def test_a_battery_under_max_min_gives_a_flight_under_any_limit():
    result = planners.plan(case("faults/battery-max-min-crash"), "global", time_limit=1e-6)
    assert result.status == "feasible" and result.upper_bound >= result.flight.score


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("planner", ["global", "mpc"])
def test_a_short_limit_gives_a_flight_or_a_reason(planner, seed, tmp_path):
    result = planners.plan(energy_mixture(seed, tmp_path), planner, time_limit=1e-3)
    assert isinstance(result.message, str) and (result.flight or result.message)


@pytest.mark.slow
def test_a_fleet_without_a_flight_gets_a_message_in_words():
    result = planners.plan(case("faults/fleet-message"), "global", time_limit=1)
    assert result.message.startswith("No flight was found that keeps the separation")
