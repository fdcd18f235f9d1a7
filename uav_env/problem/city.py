"""The city of a family: whether it can be drawn, and the buildings of a draw."""

from typing import Any

from uav_env.channel.link import Link
from uav_env.problem.generators.city import CITIES, MAX_BLOCKS, Blocks, blocks_of, footprints


def check_city(city: str | None, area_m: float) -> None:
    if city is not None and city not in CITIES:
        raise ValueError(f"unknown city {city!r}. Known: {', '.join(CITIES)}")
    if (blocks := blocks_of(city, area_m, 1.0)).across > MAX_BLOCKS:
        limit = MAX_BLOCKS * blocks.pitch_m
        raise ValueError(f"area_m is over the limit of {limit:,.0f} for this city")


def drawn_buildings(blocks: Blocks, link: Link) -> list[dict[str, Any]]:
    """The `[[buildings]]` tables, with the heights that a draw has written to `link`."""
    if link.blockage is None:
        return []
    outlines, heights = footprints(blocks), link.blockage.building_index.heights_m[0]
    pairs = zip(outlines.tolist(), heights.tolist(), strict=True)
    return [{"polygon": outline, "height_m": height} for outline, height in pairs]
