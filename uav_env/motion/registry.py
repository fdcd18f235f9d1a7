"""The costs of a leg that a scenario can limit. Each line names a `LegCost` and its module."""

from pkgutil import resolve_name

from uav_env.motion.leg_cost import LegCost

_CLASSES = [
    "uav_env.motion.energy:Energy",
]
LEG_COSTS: tuple[type[LegCost], ...] = tuple(map(resolve_name, _CLASSES))
