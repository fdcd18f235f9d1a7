"""A quick proof that there is no flight: the zones shut in the start or the end."""

import shapely

from planners.optimum.cells.stage_quadtrees import SLACK_M
from uav_env import Scenario
from uav_env.airspace.geometry import RADIUS
from uav_env.airspace.shapes import EDGE_M


def enclosure(scenario: Scenario) -> str | None:
    """The reason, if the zones part start from end. The zones are shrunk a little, to be sure."""
    airspace = scenario.airspace
    spec = scenario.flight
    centres = shapely.points(airspace.circles[:, :2])
    discs = shapely.buffer(centres, airspace.circles[:, RADIUS] - SLACK_M, quad_segs=64)
    areas = [area.shape.buffer(0.98 * area.margin_m - SLACK_M) for area in airspace.areas]
    plugs = [plug.shape.buffer(EDGE_M / 2, quad_segs=1) for plug in airspace.plugs]
    walls = shapely.union_all([*discs, *areas, *plugs])
    for ring in (ring for part in shapely.get_parts(walls) for ring in part.interiors):
        inside = shapely.contains_xy(shapely.Polygon(ring), [spec.start, spec.end])
        if inside[0] != inside[1]:
            place = "start" if inside[0] else "end"
            return f"The {place} is enclosed by no-fly zones. Move it, or open a gap between them."
    return None
