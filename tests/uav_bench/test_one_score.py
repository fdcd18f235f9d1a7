"""A path has one score, whoever hands it in."""

import json
from pathlib import Path

import numpy as np
import pytest

import agents
import planners
import uav_bench
import uav_env
from uav_env.env import UavOfdmaEnv

USERS = [{"position": place, "min_rate": 0} for place in ((90, 150), (-170, 60), (10, 380))]
STILL = uav_env.Scenario(
    users=USERS, flight={"duration_s": 9, "end": (0, 200)}, objective={"kind": "max-min"}
)
TOWER = {"polygon": [(30, 130), (45, 130), (45, 150), (30, 150)], "height_m": 80}
WORLDS = {
    "still": STILL,
    "fading": STILL.replace(channel={"shadowing_db": 3}, seed=1),
    "hidden": STILL.replace(channel={"model": "buildings", "known": False}, buildings=[TOWER]),
    "fleet of one": STILL.replace(
        flight={"duration_s": 9}, fleet={"uavs": [{"start": (0, 0), "end": (0, 200)}]}
    ),
}


def north_east(observation):
    return [0.3, 0.5]


@pytest.mark.parametrize("planner", ["greedy", "mpc", "dc", "global"])
@pytest.mark.parametrize(
    "world", ["still", *(pytest.param(name, marks=pytest.mark.slow) for name in list(WORLDS)[1:])]
)
def test_a_planner_scores_what_its_path_does(world, planner):
    result = planners.plan(WORLDS[world], planner, gap=0.2)
    again = uav_env.score(WORLDS[world], result.flight.trajectory)
    assert result.flight.score == again.score > 0
    assert result.flown_score == again.flown_score <= again.score


@pytest.mark.parametrize("world", ["still", "fading"])
def test_an_agent_scores_what_its_path_does_and_keeps_what_it_flew_beside_that(world):
    result, env = agents.fly(WORLDS[world], north_east), UavOfdmaEnv(WORLDS[world])
    env.reset(seed=0)
    earned = sum(env.step(north_east(None))[1] for _ in range(9)) * env.reward_scale
    assert result.flight.score == uav_env.score(WORLDS[world], result.flight.trajectory).score
    assert result.flown_score == pytest.approx(earned) == env.flight().score
    assert result.flown_score < result.flight.score


def test_a_method_that_chooses_the_allocation_is_scored_on_it():
    weighs = agents.fly(STILL, lambda observation: [0.3, 0.5, 1, -1, -1], weights="agent")
    path, counts = weighs.flight.trajectory, np.tile([16, 0, 0], (9, 1))
    (row,) = uav_bench.compare([lambda scenario: (path, counts)], STILL, reference=False).rows
    assert row["score"] == row["flown_score"] == 0
    assert weighs.flight.score == weighs.flown_score < uav_env.score(STILL, path).score


def test_tables_show_the_flown_score_where_it_can_differ_and_say_what_is_hindsight():
    def table(scenario, **options):
        return str(uav_bench.compare(["straight"], scenario, reference=False, **options))

    assert "flown" not in table("paper-single") + table("random", episodes=2)
    assert "flown" in table(STILL) and "hindsight" not in table(STILL)
    assert "best allocation in hindsight" in table(WORLDS["fading"])
    assert "best allocation in hindsight" in table(STILL.replace(shadowing_db=3), episodes=2)


def test_a_scoreboard_has_the_means_of_the_flown_scores():
    board = uav_bench.compare(["straight"], STILL.replace(shadowing_db=3), episodes=2, gap=0.5)
    flown = np.array([row["flown_score"] for row in board.rows])
    best = np.array([row["score"] / row["share_of_best"] for row in board.rows])
    assert board.summary[0]["mean_flown_score"] == pytest.approx(flown.mean())
    assert board.summary[0]["flown_share"] == pytest.approx((flown / best).mean())


@pytest.mark.parametrize(("flags", "shield"), [((), True), (("--no-shield",), False)])
def test_results_record_the_shield(evaluate, flags, shield):
    methods = "--agent", "pretrained", "--planner", "straight", "--no-reference"
    table = evaluate(*methods, *flags, "--out", "run")[1]
    rows = json.loads(evaluate("--replay", "run", "--json")[1])["results"]
    assert [row["shield"] for row in rows] == [None, shield]
    for text in (table, Path("run/scoreboard.md").read_text()):
        assert ("pretrained (no shield)" in text) is not shield
