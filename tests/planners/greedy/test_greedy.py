import planners
from tests.support.scenarios import CUP, SINGLE


def test_greedy_finds_its_way_behind_a_concave_zone():
    cup = SINGLE.replace(zones=[{"polygon": [*CUP, (300, 320)]}], users=[{"position": (750, 500)}])
    for scenario in (SINGLE, cup):
        greedy, best = (planners.plan(scenario, name).flight for name in ("greedy", "global"))
        assert greedy.score > 0.98 * best.score
