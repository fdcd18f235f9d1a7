import numpy as np

import uav_env
from uav_env.observation.fleet import NEIGHBOUR_ROW


def test_neighbours_are_seen_nearest_first():
    env = uav_env.parallel_env()
    observations, _ = env.reset(seed=0)
    rows = 500 * observations["uav_2"][-2 * len(NEIGHBOUR_ROW) :].reshape(2, -1)
    assert rows[:, : NEIGHBOUR_ROW.users].round(3).tolist() == [
        [100, 0, 100, 1000],
        [200, 0, 200, 1000],
    ]
    assert env.state().tolist() == np.concatenate(list(observations.values())).tolist()
