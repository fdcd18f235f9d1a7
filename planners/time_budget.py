"""How a planner that decides in every slot keeps a time limit."""

from uav_env.basics.clock import Deadline, seconds_left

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
