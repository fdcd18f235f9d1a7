"""What is left of a scenario when its buildings or its gain map are hidden."""

from uav_env.airspace.zones import Zone
from uav_env.channel.models import Channel
from uav_env.problem.buildings import Town
from uav_env.problem.setting import Setting
from uav_env.problem.site import Site

FADING_KEYS = {"shadowing_db", "shadowing_correlation_s", "rician_k_db"}
# A site's other keys name its files, or say how they were read and what was found in them.
_SITE_KEYS = {"origin", "margin_m", "acceleration_mps2", "ground_amsl_m"}


def without_the_map(
    setting: Setting, zones: tuple[Zone, ...], town: Town, site: Site | None
) -> dict[str, object]:
    """The changes that leave nothing in a `Scenario` from which its map could be found.

    The channel and the site list the keys that stay, so that a new key is hidden by default.
    """
    kept = setting.channel.model_dump(include={"blocked_loss_db", *FADING_KEYS})
    # An obstacle's usual name holds its number among all the buildings.
    towers = [
        tower.model_copy(update={"name": f"tall building {number}"})
        for number, tower in enumerate(town.towers, 1)
    ]
    return {
        "channel": Channel(model="buildings", prior=setting.city_prior, **kept),
        "buildings": (),
        "zones": (*zones, *towers),
        "site": site and site.model_dump(include=_SITE_KEYS),
        "allow_outages": setting.forgives_outages,
        # A draw's name and seed would be enough to draw its city again.
        "name": "hidden city",
        "seed": None,
    }
