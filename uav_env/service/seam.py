"""The service seam: what the slots along a path yield, and how they are shared among the users."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from uav_env.basics.jit import Floats, Ints
from uav_env.channel.link import Link
from uav_env.objectives.utility import Utility
from uav_env.service.relaxed import RelaxedAllocation, Supply
from uav_env.service.slot import Schedule, fixed_along


@dataclass(frozen=True, eq=False)
class Service(ABC):
    """N slots, each served from its own place. Rates and totals are in bps/Hz.

    Kernels get a single slot's answer from `slot.serve`.

    Attributes:
        points: (N, 2) in metres for a lone UAV, or (U, N, 2).
        users: A user table for each slot, or one for them all. Its weights are the users' prices.
    """

    link: Link
    points: Floats
    users: Floats

    # What is chosen besides the subcarriers. Each is an attribute of `Flight` and a key of results.
    controls: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def plain(self) -> Schedule:
        """Algorithm 1's allocation at fixed power, whose rates show the links as they are."""
        return fixed_along(self.points, self.users, self.link)

    @property
    @abstractmethod
    def schedule(self) -> Schedule:
        """Each slot's best allocation at the users' prices. No allocation has fewer outages."""

    @property
    @abstractmethod
    def supply(self) -> Supply:
        """The service as one that is linear in the spare subcarriers, with a row for each band."""

    @abstractmethod
    def relaxed(
        self, utility: Utility, so_far: Floats | float = 0.0, futures: int = 1
    ) -> RelaxedAllocation:
        """The best allocation if subcarriers could be split, with the prices that lead to it.

        The totals include `so_far` (K,). If the slots are those of several equally likely
        `futures`, the totals are their means.
        """

    @abstractmethod
    def best(self, utility: Utility, rounds: int) -> Schedule:
        """The best allocation for an objective that couples the slots. `rounds` is the effort."""

    @abstractmethod
    def given(
        self, utility: Utility, counts: Floats, power: Floats | None
    ) -> tuple[Schedule, dict[str, int]]:
        """What a method's own `counts` and `power` (N, K) yield, and the rules that they break.

        Each broken rule has its number of slots. Without `power`, the best is chosen.
        """

    @abstractmethod
    def power_of(self, counts: Ints, rates: Floats) -> Floats:
        """(N, K): the power on each subcarrier, at which `counts` carry `rates` in all."""
