"""The combinations that don't work. The table in docs/reference/scenario.md is made from this."""

import math
from collections.abc import Collection
from typing import Any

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
ROUTES, AGENT_WEIGHTS, PLAY = NOT_FOR_FLEETS = 'observation="routes"', 'weights="agent"', "--play"


def check_supported(setting: Any, family_features: Collection[str]) -> None:
    """Refuse a scenario or a family that has both features of a pair."""
    channel, objective = setting.channel, setting.objective.traits
    has = dict.fromkeys(family_features, True) | {
        WATER_FILLING: setting.radio.power == "water-filling",
        FAIR: not objective.is_separable,
        CHANGING: setting.needs_dynamics_block or channel.city,
        GAIN_MAP: channel.city == "gain-map",
        MOVING: setting.mobility.model != "static",
        FLEET: setting.fleet,
        ENERGY: setting.leg_costs,
        PER_JOULE: objective.is_per_joule,
        HIDDEN: not channel.known,
        NOTHING_TO_HIDE: not setting.has_blockage,
    }
    for first, second in REFUSED:
        if has.get(first) and has.get(second):
            raise ValueError(f"{first} together with {second} is not supported. Remove one of them")


def check_option(setting: Any, option: str, advice: str = "") -> None:
    """Refuse an `option` that the scenario or family can't be used with."""
    if setting.fleet and option in NOT_FOR_FLEETS:
        message = f"{setting.name}: {FLEET} together with {option} is not supported. {advice}"
        raise InputError(message.strip())


def check_size(setting: Any, users: int) -> None:
    """Refuse more links than fit in memory and time, where each one takes work of its own."""
    is_plain = not (setting.needs_dynamics_block or setting.channel.city or setting.fleet)
    limit = math.inf if is_plain else MAX_CHANGING_LINKS
    limit = limit if setting.objective.traits.is_separable else MAX_SHARED_LINKS
    if (links := users * setting.flight.slots * len(setting.ends)) > limit:
        product = "slots × users × UAVs" if setting.fleet else "slots × users"
        raise ValueError(
            f"{product} is {links:,}, over the limit of {limit:,}. Use a longer slot_s, or fewer "
            "users"
        )
