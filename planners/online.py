"""What the planners that decide in every slot share: a time budget, and the users' order."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_env import Scenario
from uav_env.basics.clock import Deadline, seconds_left
from uav_env.basics.jit import Ints
from uav_env.observation.reading import Observed

_PACED = 0.8  # This part of the time is shared out. The rest absorbs the slower decisions.
_LEAST_S = 0.1  # Under any limit, a short flight has the time to keep out of outages.


class TimeBudget:
    """Equal shares of the time that is left, one for each of a flight's `slots`.

    A planner that is behind its schedule keeps to its last plan or its course, and neither learns
    nor plans.

    Attributes:
        share_s: The time for one slot, in seconds. It is infinite without a time limit.
        fell_behind: Whether a slot has had to go without a decision.
    """

    def __init__(self, slots: int) -> None:
        self._deadline = Deadline(max(seconds_left(), _LEAST_S))
        self.share_s = _PACED * self._deadline.remaining_s / slots
        self.fell_behind = False
        self._slots = slots

    def has_time_for(self, slot: int) -> bool:
        """Whether a decision may be made in this slot, which is counted from 0."""
        is_on_time = self._deadline.remaining_s >= (self._slots - slot) * self.share_s
        self.fell_behind |= not is_on_time
        return is_on_time


def rows_for_link(seen: Observed, scenario: Scenario) -> Ints:
    """(K,): the observation's rows, in an order that the scenario's link can take.

    A gain map knows users by their number, and the observation lists the strongest first.
    """
    if scenario.channel.city != "gain-map":
        return np.arange(len(seen.places))
    observed = np.column_stack([seen.places + scenario.flight.end - seen.end, seen.min_rates])
    return linear_sum_assignment(cdist(scenario.user_table(), observed))[1]
