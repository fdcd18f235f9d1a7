"""The combinations that don't work. The table in docs/reference/scenario.md is made from this."""

from uav_env.basics.errors import InputError

MAX_CHANGING_LINKS = 2_000_000
MAX_SHARED_LINKS = 200_000  # Allocating all slots together takes more memory for each link.

WATER_FILLING = 'power = "water-filling"'
FAIR = "an objective other than sum-rate and energy-efficiency"
ENERGY = "a battery or energy-efficiency"
PER_JOULE = "energy-efficiency"
WIDE = "a wide family"
CHANGING = "[mobility] or [channel]"
FAMILY = "a family"
GAIN_MAP = 'model = "gain-map"'
MOVING = "users who move"
FLEET = "a fleet"
HIDDEN = "known = false"
NOTHING_TO_HIDE = "a channel that has no buildings or gain map to hide"

REFUSED = (
    (WIDE, FAIR),
    (WIDE, WATER_FILLING),
    (WIDE, CHANGING),
    (WIDE, ENERGY),
    (GAIN_MAP, MOVING),
    (GAIN_MAP, FAMILY),
    (FLEET, WIDE),
    (FLEET, PER_JOULE),
    (HIDDEN, NOTHING_TO_HIDE),
)
# These options of the env and the command line are in no scenario, so they are checked apart.
ROUTES = 'observation="routes"'
AGENT_WEIGHTS = 'weights="agent"'
PLAY = "--play"
NOT_FOR_FLEETS = ROUTES, AGENT_WEIGHTS, PLAY


def check_option(name: str, has_fleet: bool, option: str, advice: str = "") -> None:
    """Refuse an `option` that the scenario or family `name` can't be used with."""
    if has_fleet and option in NOT_FOR_FLEETS:
        message = f"{name}: {FLEET} together with {option} is not supported. {advice}"
        raise InputError(message.strip())
