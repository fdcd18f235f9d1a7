"""The objectives by name: the `[objective]` table, and the way to their kernels."""

from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

from pydantic import BeforeValidator

from uav_env.basics.fields import Table
from uav_env.basics.jit import leaf
from uav_env.objectives.utility import Utility

# The kind "max-min" is the class MaxMin in max_min.py, and so on.
KINDS = ("sum-rate", "max-min", "proportional-fair", "collect", "energy-efficiency")


def _utility_class(kind: str) -> type[Utility]:
    module = import_module(f"uav_env.objectives.{kind.replace('-', '_')}")
    found: type[Utility] = getattr(module, kind.title().replace("-", ""))
    found.name, found.kind = kind, KINDS.index(kind)
    return found


UTILITIES = {kind: _utility_class(kind) for kind in KINDS}


def _by_kind(name: str, first: int = 0) -> Callable[..., float]:
    """A kernel that takes a `Utility.kind` first, and calls that objective's kernel `name`."""
    own = getattr(UTILITIES[KINDS[first]], name)
    later = _by_kind(name, first + 1) if first + 1 < len(KINDS) else None

    def last(kind: int, *arguments: Any) -> float:
        return own(*arguments)

    def either(kind: int, *arguments: Any) -> float:
        return own(*arguments) if kind == first else later(kind, *arguments)  # type: ignore

    return leaf(either if later else last)


combine = _by_kind("combine")
online_weight = _by_kind("online_weight")
label_term = _by_kind("label_term")


def _known_kind(kind: Any) -> str:
    if (name := str(kind).strip().lower()) not in KINDS:
        raise ValueError(f"unknown kind {kind!r}. Known: {', '.join(KINDS)}")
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
