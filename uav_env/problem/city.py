"""The buildings of a family's draw."""

from typing import Any

from uav_env.channel.link import Link
from uav_env.problem.generators.city import Blocks, footprints


def drawn_buildings(blocks: Blocks, link: Link) -> list[dict[str, Any]]:
    """The `[[buildings]]` tables, with the heights that a draw has written to `link`."""
    if not link.blockage:
        return []
    outlines = footprints(blocks)
    heights = link.blockage.building_index.heights_m[0]
    pairs = zip(outlines.tolist(), heights.tolist(), strict=True)
    return [{"polygon": outline, "height_m": height} for outline, height in pairs]
