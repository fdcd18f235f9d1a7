"""The order of the users, found by linear assignment between the observed and the known ones.

A gain map knows users by their number, and the observation lists the strongest first.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_env import Scenario
from uav_env.basics.jit import Ints
from uav_env.observation.reading import Observed


def rows_for_link(seen: Observed, scenario: Scenario) -> Ints:
    """(K,): the observation's rows, in an order that the scenario's link can take."""
    if scenario.channel.city != "gain-map":
        return np.arange(len(seen.places))
    observed = np.column_stack([seen.places + scenario.flight.end - seen.end, seen.min_rates])
    return linear_sum_assignment(cdist(scenario.user_table(), observed))[1]
