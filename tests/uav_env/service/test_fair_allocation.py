import numpy as np
import pytest

import uav_bench
import uav_env
from planners.paths import straight_line
from tests.oracles.closed_forms import by_definition
from tests.oracles.milp import milp_best
from tests.support.layouts import tiny_layout, with_objective
from tests.support.marks import mostly_slow
from tests.support.scenarios import FAIR, MULTI
from uav_env import InputError


@pytest.mark.parametrize("kind", mostly_slow(FAIR))
def test_a_paths_allocation_is_as_good_as_a_milps(kind):
    layouts = [tiny_layout(seed) for seed in range(30)]
    layouts += [uav_env.load_scenario("random", 3, n).replace(slot_s=5.0 - 3 * n) for n in range(2)]
    checked = 0
    for seed, layout in enumerate(layouts):
        scenario = with_objective(layout.replace(zones=[], max_speed_mps=200), kind, seed)
        flight = uav_env.score(scenario, path := straight_line(scenario))
        if flight.feasible:
            checked += 1
            assert flight.score == pytest.approx(by_definition(scenario, flight.rates.sum(axis=0)))
            assert flight.score >= 0.995 * milp_best(scenario, path)
            assert uav_env.score(scenario, path, flight.allocation).score == flight.score
    assert checked > 15


@pytest.mark.parametrize(
    ("row", "rule"),
    [
        ([4, 4, 4, 4, 4], "subcarriers"),
        ([3.5, 3, 3, 3, 3], "whole"),
        ([-1, 3, 3, 3, 3], "whole"),
        ([16, 0, 0, 0, 0], "rate"),
    ],
)
def test_an_allocation_that_breaks_a_rule_is_named_and_replays_alike(row, rule, tmp_path):
    scenario = MULTI.replace(zones=[], power_dbm=20)
    path, counts = straight_line(scenario), np.full((50, 5), 3.0)
    assert uav_env.score(scenario, path, counts).subcarrier_map[0, -2:].tolist() == [4, -1]
    counts[7] = row
    board = uav_bench.compare({"mine": lambda known: (path, counts)}, scenario, reference=False)
    (flight,) = next(iter(board.comparisons)).flights.values()
    assert board.rows[0]["status"] == "violates" and flight.violations[rule] == 1
    assert {"subcarriers": "C2", "whole": "C3", "rate": "outage"}[rule] in str(board)


@pytest.mark.parametrize("allocation", [np.ones((51, 5)), np.full((50, 5), np.nan), "all"])
def test_a_malformed_allocation_is_refused(allocation):
    with pytest.raises(InputError, match="llocation"):
        uav_env.score(MULTI, straight_line(MULTI), allocation)
