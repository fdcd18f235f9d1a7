"""The zones that lie below a flight, which its airspace leaves out and its climb may meet."""

from pathlib import Path

from uav_env.airspace.zones import Zone
from uav_env.basics.errors import InputError
from uav_env.inputs.zones.footprint import Surroundings
from uav_env.inputs.zones.limits import verdict
from uav_env.inputs.zones.map_zones import read_zones
from uav_env.problem.scenario import Scenario
from uav_env.problem.site import Site


def low_zones(scenario: Scenario, site: Site) -> list[Zone]:
    """Those in reach that end between the ground and the altitude. Their files are read again."""
    flight, low = scenario.covering_flight, []
    # A stored run may outlive its files, and then only the report of their reading is left.
    lost = {name for name in site.zone_files if not Path(name).exists()}
    report = site.reading.report if site.reading else ()
    for name in lost:
        if any(Path(name).name in line and "below the flight" in line for line in report):
            raise InputError(
                f"{name}: no such file. It had zones above or below the flight, which a mission's "
                "climb and landing must be checked against. Put it back."
            )
    kept = {key: sorted({*getattr(site, key)} - lost) for key in ("zones", "fences")}
    around = Surroundings.of(site, flight.start, flight.range_m)
    for account, zones in read_zones(site.model_copy(update=kept), scenario.files, around):
        for zone, volume in ((z, v) for z in zones if not z.keep_in for v in z.volumes):
            places = [
                verdict(volume.limits, h, site.ground_amsl_m)[0] for h in (0, flight.altitude_m)
            ]
            if places[0] != "over" == places[1]:
                low += [Zone.parse(t | {"name": zone.name}, account.path) for t in volume.tables]
    return low
