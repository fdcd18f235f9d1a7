"""The combinations that don't work. docs/objectives.md shows this table."""

from collections.abc import Collection

WATER_FILLING = 'power = "water-filling"'
FAIR = "an objective other than sum-rate"
WIDE = "a wide family"
CHANGING = "[mobility] or [channel]"
FAMILY = "a family"
GAIN_MAP = 'model = "gain-map"'
MOVING = "users who move"

REFUSED = (
    (WATER_FILLING, FAIR),
    (WIDE, FAIR),
    (WIDE, WATER_FILLING),
    (WIDE, CHANGING),
    (GAIN_MAP, MOVING),
    (GAIN_MAP, FAMILY),
)


def check_supported(features: Collection[str]) -> None:
    for first, second in REFUSED:
        if first in features and second in features:
            raise ValueError(f"{first} together with {second} is not supported. Remove one of them")
