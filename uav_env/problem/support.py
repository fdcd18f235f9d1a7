"""The combinations that don't work. docs/scenario.md shows this table."""

from collections.abc import Collection

from uav_env.objectives.registry import UTILITIES

WATER_FILLING = 'power = "water-filling"'
FAIR = "an objective other than sum-rate"
WIDE = "a wide family"
CHANGING = "[mobility] or [channel]"
FAMILY = "a family"
GAIN_MAP = 'model = "gain-map"'
MOVING = "users who move"
FLEET = "a fleet"
SUMMED = " or ".join(kind for kind, traits in UTILITIES.items() if not traits.suits_fleets)

REFUSED = (
    (WATER_FILLING, FAIR),
    (WIDE, FAIR),
    (WIDE, WATER_FILLING),
    (WIDE, CHANGING),
    (GAIN_MAP, MOVING),
    (GAIN_MAP, FAMILY),
    (FLEET, WATER_FILLING),
    (FLEET, SUMMED),
    (FLEET, WIDE),
)


def check_supported(features: Collection[str]) -> None:
    for first, second in REFUSED:
        if first in features and second in features:
            raise ValueError(f"{first} together with {second} is not supported. Remove one of them")
