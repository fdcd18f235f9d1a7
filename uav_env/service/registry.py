"""The services, and which of them a radio has."""

from uav_env.basics.jit import Floats
from uav_env.channel.link import Link
from uav_env.service.adaptive_power import WaterFilling
from uav_env.service.seam import Service


def service_for(link: Link) -> type[Service]:
    return WaterFilling if link.fills_water else Service


def service_along(points: Floats, users: Floats, link: Link) -> Service:
    """The link's service, in N slots. The arguments are the attributes of `Service`."""
    return service_for(link)(link, points, users)
