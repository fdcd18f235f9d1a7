"""A scenario's buildings: what they block, and which of them are obstacles."""

from functools import cached_property, lru_cache

from pydantic import StrictBool

from uav_env.airspace.zones import Ring, Zone
from uav_env.basics.fields import Length, Name, Table
from uav_env.channel.line_of_sight import BuildingIndex, index_buildings

MAX_BUILDINGS = 200_000
MAX_CORNERS = 2_000_000


class Building(Table):
    """A solid prism from the ground up.

    It blocks links under `channel.model = "buildings"`, and is an obstacle if it reaches the
    flight's altitude.

    Attributes:
        polygon: The corners of its outline, as (x, y) in metres.
        height_m: Its height above the ground.
        holes: The outlines of its courtyards. The default is none.
        name: A label for messages. The default is "".
        source: The map file that it came from. The default is "".
        blocks_links: False for a mast or a cable, which is an obstacle alone. The default is True.

    Example:
        >>> from uav_env import Building
        >>> Building(polygon=[(0, 0), (20, 0), (20, 30), (0, 30)], height_m=25).height_m
        25.0
    """

    polygon: Ring
    height_m: Length
    holes: tuple[Ring, ...] = ()
    name: Name = ""
    source: str = ""
    blocks_links: StrictBool = True

    @property
    def rings(self) -> tuple[Ring, ...]:
        """The outline, and then each courtyard's."""
        return self.polygon, *self.holes


def check_amount(buildings: int, corners: int) -> None:
    """Refuse more buildings or corners than fit in memory."""
    if buildings > MAX_BUILDINGS:
        raise ValueError(f"{buildings:,} buildings, over the limit of {MAX_BUILDINGS:,}")
    if corners > MAX_CORNERS:
        raise ValueError(f"{corners:,} corners of buildings, over the limit of {MAX_CORNERS:,}")


class Town:
    """`towers` are the buildings that reach the flight's altitude, as zones."""

    def __init__(self, buildings: tuple[Building, ...], altitude_m: float) -> None:
        check_amount(len(buildings), sum(len(ring) for each in buildings for ring in each.rings))
        self._buildings = buildings
        towers = []
        for number, each in enumerate(buildings, 1):
            if each.height_m >= altitude_m:
                name = each.name or f"building {number}"
                table = {"polygon": each.polygon, "holes": each.holes, "name": name}
                towers.append(Zone.parse(table, name))
        self.towers = tuple(towers)

    @cached_property
    def building_index(self) -> BuildingIndex:
        rings = [each.rings for each in self._buildings]
        heights_m = [each.height_m if each.blocks_links else 0.0 for each in self._buildings]
        return index_buildings(rings, heights_m)


town_of = lru_cache(maxsize=4)(Town)  # Copies of a scenario share one.
