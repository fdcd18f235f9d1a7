"""The objectives by name, and the `[objective]` table."""

from pkgutil import resolve_name
from typing import Annotated

from pydantic import BeforeValidator

from uav_env.basics.fields import Table
from uav_env.objectives.utility import Utility

_CLASSES = (
    "uav_env.objectives.sum_rate:SumRate",
    "uav_env.objectives.max_min:MaxMin",
    "uav_env.objectives.proportional_fair:ProportionalFair",
    "uav_env.objectives.collect:Collect",
    "uav_env.objectives.energy_efficiency:EnergyEfficiency",
)
UTILITIES: dict[str, type[Utility]] = {each.name: each for each in map(resolve_name, _CLASSES)}


def _known_kind(kind: object) -> str:
    name = str(kind).strip().lower()
    if name not in UTILITIES:
        raise ValueError(f"unknown kind {kind!r}. Known: {', '.join(UTILITIES)}")
    return name


class Objective(Table):
    """The `[objective]` table, which says what a flight is scored by.

    A user's total is its rate summed over the N slots, without any slot that is in outage.

    Attributes:
        kind: "sum-rate" (the default) is the sum of the totals, "max-min" the least total over N,
            and "proportional-fair" their geometric mean over N, all in bps/Hz. "collect" is the sum
            of the totals in Mbit, each capped at the `data_mbit` that every user must then have.
            "energy-efficiency" is the sum of the totals in kbit, over the propulsion energy in J.

    Example:
        >>> from uav_env import Objective
        >>> Objective().unit, Objective(kind="collect").unit
        ('bps/Hz', 'Mbit')
    """

    kind: Annotated[str, BeforeValidator(_known_kind)] = "sum-rate"

    @property
    def traits(self) -> type[Utility]:
        """The objective's class, which says what holds for it in any scenario."""
        return UTILITIES[self.kind]

    @property
    def is_sum_rate(self) -> bool:
        """Whether the score is the throughput."""
        return self.kind == "sum-rate"

    @property
    def unit(self) -> str:
        """The unit of the score."""
        return self.traits.unit
