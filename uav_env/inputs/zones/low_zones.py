"""The zones that lie below a flight, which its airspace leaves out and its climb may meet."""

from dataclasses import replace
from pathlib import Path

from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError
from uav_env.inputs.projection import Projection
from uav_env.inputs.zones.features import read_zones
from uav_env.inputs.zones.footprint import Surroundings
from uav_env.inputs.zones.heights import SURFACE, UNLIMITED, verdict
from uav_env.inputs.zones.map_zone import Volume
from uav_env.inputs.zones.selection import _Chooser
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.site import Site


def low_zones(site: Site, flight: FlightSpec) -> list[Zone]:
    """The site's no-fly zones in the flight's reach that end between the ground and its altitude.

    A scenario doesn't store them, so their files are read again.
    """
    around = Surroundings(Projection(site.origin), flight.start, flight.range_m + site.margin_m)

    def is_below(volume: Volume, height_m: float) -> bool:
        return verdict(volume.floor, volume.ceiling, height_m, site.ground_amsl_m)[0] == "over"

    zones = []
    for path in map(Path, dict.fromkeys(site.zones)):
        if not path.exists():
            _check_had_none(path, site)
            continue
        chooser = _Chooser(path, site, flight, around)
        for zone in read_zones(path, around.projection.origin, site.zone_layer):
            raised = [
                replace(volume, floor=SURFACE, ceiling=UNLIMITED)
                for volume in zone.volumes
                if is_below(volume, flight.altitude_m) and not is_below(volume, 0.0)
            ]
            if raised and not zone.keep_in:
                tables = chooser.tables(replace(zone, volumes=raised))
                zones += [Zone.parse(table, path) for table in tables]
    return zones


def _check_had_none(path: Path, site: Site) -> None:
    """A stored run may outlive its files, and then only the report of their reading is left."""
    report = site.reading.report if site.reading else ()
    if any(path.name in line and "below the flight" in line for line in report):
        raise InputError(
            f"{path}: no such file. It had zones above or below the flight, which a mission's "
            "climb and landing must be checked against. Put it back."
        )
