"""A zone's floor and ceiling, and whether a flight is surely clear of them."""

import math
from typing import Any, NamedTuple

from uav_env.basics.errors import InputError
from uav_env.inputs.words import METRES

_METRES_PER = METRES | {"fl": 30.48}
_GROUND = ("agl", "sfc", "gnd", "asfc", "surface", "ground")
_UNLIMITED = ("", "unl", "unltd", "unlimited")
# For each datum measured from the sea: how far it can be from mean sea level.
_DOUBT_M = {"amsl": 0.0, "msl": 0.0, "wgs84": 110.0, "std": 600.0}
FREE_TEXT = "its height limits are free text, or lack a unit or a reference"
SCHEDULE = "it has a schedule or dates, and is taken as active"


class Limit(NamedTuple):
    metres: float  # NaN if it can't be read.
    datum: str = "agl"
    unread: str = ""  # The keys that may hold it, if it can't be read.

    def above_ground(self, ground_amsl_m: float | None) -> tuple[float, float, str]:
        """The least and most that it may be, and why those differ."""
        if self.datum in _GROUND and not math.isnan(self.metres):
            return self.metres, self.metres, ""
        if self.datum not in _DOUBT_M or math.isnan(self.metres):
            why = f"{FREE_TEXT} ({self.unread})" if self.unread else FREE_TEXT
            return -math.inf, math.inf, why
        if ground_amsl_m is None:
            why = "a limit is above sea level (AMSL), and the site has no ground_amsl_m"
            return -math.inf, math.inf, why
        height, doubt = self.metres - ground_amsl_m, _DOUBT_M[self.datum]
        return height - doubt, height + doubt, "a limit is on the ellipsoid or a flight level"


SURFACE, UNLIMITED = Limit(-math.inf), Limit(math.inf)


def metres_per(unit: Any, where: str) -> float:
    """NaN if no unit is given."""
    name = str(unit or "").strip().lower()
    if name and name not in _METRES_PER:
        raise InputError(f"{where}: unknown unit {unit!r:.30}. Known: M, FT, FL, KM.")
    return _METRES_PER.get(name, math.nan)


def read_limit(value: Any, unit: Any, datum: Any, absent: Limit, where: str) -> Limit:
    """`absent` is SURFACE for a floor and UNLIMITED for a ceiling."""
    scale, datum = metres_per(unit, where), str(datum or "").strip().lower()
    text = "" if value is None else str(value).strip().lower()
    if text in _UNLIMITED or text in _GROUND or datum in _UNLIMITED[1:]:
        return absent
    try:
        number = float(text)
    except ValueError:
        return Limit(math.nan)
    if number <= 0:  # Files use 0 and negative numbers for "none" too.
        return absent if absent is SURFACE else Limit(math.nan)
    return Limit(number * scale, "std" if scale == _METRES_PER["fl"] else datum)


def verdict(
    floor: Limit, ceiling: Limit, altitude_m: float, ground_amsl_m: float | None
) -> tuple[str, str]:
    """Where the flight is ("in", "over" or "under" the zone), and any doubt about "in"."""
    floor_low, floor_high, floor_doubt = floor.above_ground(ground_amsl_m)
    top_low, top_high, top_doubt = ceiling.above_ground(ground_amsl_m)
    if floor_low > top_high:
        return "in", "its floor is above its ceiling"
    if floor_low > altitude_m:
        return "under", ""
    if top_high < altitude_m:
        return "over", ""
    if floor_doubt and floor_high > altitude_m:
        return "in", floor_doubt
    return "in", top_doubt if top_low < altitude_m else ""
