"""Each suite's stored flights score what they claim, under bounds that fresh proofs agree with."""

import hashlib
import json
import shutil

import pytest

import planners
import uav_bench
import uav_env
from tests.support.marks import mostly_slow
from uav_env.problem import suites
from uav_env.problem.suites import FOLDER, SUITES, suite

DIGESTS = {
    "suite-v1": "fa6481b8a0c69772",
    "suite-fair-v1": "d7015b1918dbf823",
    "suite-city-v1": "807bbbff79602f03",
    "suite-energy-v1": "a51f34f9a8e6961c",
    "suite-fleet-v1": "5c33ba7bd8fdc8b2",
    "suite-dynamic-v1": "a9217047b390de50",
}


@pytest.mark.parametrize("name", SUITES)
def test_the_scenarios_and_bounds_are_frozen(name):
    text = (FOLDER / f"{name}.json").read_text()
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == DIGESTS[name]


@pytest.mark.parametrize("name", mostly_slow(list(SUITES), quick=1))
def test_stored_flights_score_what_they_claim_and_shares_need_no_planning(name, monkeypatch):
    monkeypatch.setattr("planners.optimum.planner.optimum", None)
    board = uav_bench.compare(["best-known"], name)
    for row, member in zip(board.rows, suite(name), strict=True):
        assert row["score"] == pytest.approx(member.best, rel=1e-9)
        assert 0 < row["score"] < row["bound"] == member.upper_bound
        assert not row["is_record"]
    assert board.summary[0]["mean_share"] == pytest.approx(1)


def test_no_flight_of_the_first_suite_is_below_the_score_that_it_was_frozen_with():
    rows = json.loads((FOLDER / "suite-v1.json").read_text())["scenarios"]
    assert all(each.best >= row["best"] for each, row in zip(suite("suite-v1"), rows, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", SUITES[1:])
def test_fresh_flights_and_bounds_agree_with_the_stored_ones(name):
    member = suite(name)[7]
    result = planners.plan(member.scenario, "global", gap=0.15 if "fleet" in name else 0.02)
    assert result.flight.score <= member.upper_bound
    assert member.best <= result.upper_bound


def test_best_known_flies_nothing_but_a_suite():
    for scenario in ("paper-single", uav_env.load_scenario("suite-v1/3").replace(power_dbm=11)):
        result = planners.plan(scenario, "best-known")
        assert (result.status, "only for a suite's" in result.message) == ("not_found", True)


def test_a_flight_that_beats_a_stored_one_is_reported_as_a_record(tmp_path, monkeypatch):
    best = suite("suite-v1")[1]
    weak = planners.plan(best.scenario, "detour").flight
    stored = json.loads((FOLDER / "suite-v1.flights.json").read_text())
    stored["flights"][1] = {"score": weak.score, "trajectory": weak.trajectory.tolist()}
    (tmp_path / "suite-v1.flights.json").write_text(json.dumps(stored))
    shutil.copy(FOLDER / "suite-v1.json", tmp_path)
    monkeypatch.setattr(suites, "FOLDER", tmp_path)
    suite.cache_clear()
    try:
        methods = {"mine": lambda s: best.trajectory + (s.name != best.scenario.name)}
        board = uav_bench.compare(methods, "suite-v1", episodes=3)
        assert [row["is_record"] for row in board.rows] == [False, True, False]
        assert "mine: on 1 scenario its flight is a RECORD" in str(board)
        assert "results.json" in str(uav_bench.compare(methods, "suite-v1/1"))
    finally:
        suite.cache_clear()
