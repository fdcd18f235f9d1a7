import numpy as np
import pytest

import planners
import uav_env
from agents.training.imitation import Teacher
from tests.support.scenarios import MULTI, SINGLE


def test_following_the_teacher_flies_its_plan():
    teacher, path = Teacher(SINGLE, "global", 0.01), [np.array(SINGLE.flight.start)]
    for slot in range(50):
        path.append(path[-1] + 50 * teacher.advise(slot, path[-1], np.zeros(1)).move)
    assert path == pytest.approx(planners.plan(SINGLE, "global").flight.trajectory, abs=1e-4)


def test_it_plans_again_from_where_the_agent_has_strayed():
    user = {"position": (400, 500), "min_rate": 0}
    teacher = Teacher(uav_env.Scenario(users=[user]), "global", 0.01)
    assert teacher.advise(0, np.zeros(2), np.zeros(1)).move == pytest.approx(
        [0.625, 0.781], abs=0.02
    )
    assert teacher.advise(1, np.array([-50.0, 0]), np.zeros(1)) is None
    assert teacher.advise(20, np.array([700.0, 500]), np.zeros(1)).move == pytest.approx(
        [-1, 0], abs=0.02
    )


@pytest.mark.slow
def test_a_user_who_has_enough_gets_no_more():
    teacher = Teacher(MULTI.replace(kind="max-min", min_rate=0), "global", 0.5)
    teacher.advise(0, np.zeros(2), np.zeros(5))
    totals = np.array([5000.0, 5000, 5000, 5000, 0])
    assert teacher.advise(20, np.array([100.0, 300]), totals).shares[4] > 0.99
