import planners
import uav_env
from planners.tours import legal_tour
from tests.support.cases import case
from tests.support.scenarios import CUP, SINGLE


def test_greedy_finds_its_way_behind_a_concave_zone():
    cup = SINGLE.replace(zones=[{"polygon": [*CUP, (300, 320)]}], users=[{"position": (750, 500)}])
    for scenario in (SINGLE, cup):
        greedy, best = (planners.plan(scenario, name).flight for name in ("greedy", "global"))
        assert greedy.score > 0.98 * best.score


def test_greedy_leaves_each_user_in_time_to_reach_the_others():
    ratios = []
    for n in range(4):
        scenario = uav_env.load_scenario("random-fair", 78, n)
        tour = uav_env.score(scenario, legal_tour(scenario, scenario.user_table()[:, :2]))
        ratios.append(planners.plan(scenario, "greedy").flight.score / tour.score)
    assert sum(ratios) / len(ratios) > 0.97


def test_greedy_leaves_a_start_that_lies_above_a_user():
    scenario = uav_env.load_scenario(case("faults/dc-stalls"))
    greedy, hovering = (planners.plan(scenario, name).flight for name in ("greedy", "straight"))
    assert greedy.score > 3 * hovering.score
