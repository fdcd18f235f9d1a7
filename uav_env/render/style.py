"""What the pygame views and the matplotlib figures share: colours, framing and the ground."""

from collections.abc import Iterable

import numpy as np
import shapely

from uav_env.airspace.geometry import RADIUS, X, Y, within_reach
from uav_env.airspace.shapes import Shape, polygons_in, rings_of
from uav_env.basics.jit import Floats
from uav_env.problem.scenario import Scenario
from uav_env.problem.timeline import timeline

# Both palettes stay distinct under the common kinds of colour blindness: Okabe and Ito's for
# methods, Paul Tol's "muted" for users.
METHOD_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
USER_COLOURS = ("#332288", "#117733", "#882255", "#999933", "#44AA99", "#AA4499", "#CC6677")
INK = "#1A1A1A"
FAINT = "#666666"
GRID = "#DDDDDD"
PAPER = "#FFFFFF"
PANEL = "#F4F4F4"
HEAT = "#9AA5B1"  # It is grey, so that every colour reads on it.
HATCH = (190, 190, 190)
LOW_ROOF = (243, 226, 192)
HIGH_ROOF = (122, 78, 32)
ZONE_FILL = "#E8C4C4"
MARGIN_FILL = "#F5E3E3"
ZONE_EDGE = "#A03030"
ALERT = "#C00000"
Polygons = list[list[Floats]]  # Each is an outer ring, then its holes.


def method_colour(index: int) -> str:
    return METHOD_COLOURS[index % len(METHOD_COLOURS)]


def user_colour(index: int | np.integer) -> str:
    return USER_COLOURS[index % len(USER_COLOURS)]


def map_bounds(scenario: Scenario, paths: Iterable[Floats] = ()) -> tuple[Floats, Floats]:
    """Lower left and upper right corners of a map that shows the users, paths and near zones."""
    spec = scenario.flight
    places = scenario.ends, timeline(scenario)[..., :2], *paths
    points = np.vstack([each.reshape(-1, 2) for each in places])
    low, high = points.min(axis=0), points.max(axis=0)
    size = max((high - low).max(), 2 * spec.altitude_m)
    zones = within_reach(scenario.obstacles(), scenario.ends, spec.range_m)
    if len(zones):  # A huge zone is shown in part, or it would dwarf the flight.
        radii = zones[:, RADIUS, None]
        low = np.clip((zones[:, :2] - radii).min(axis=0), low - 0.3 * size, low)
        high = np.clip((zones[:, :2] + radii).max(axis=0), high, high + 0.3 * size)
    half = np.maximum(high - low, 0.5 * size) / 2 + 0.07 * size
    return (low + high) / 2 - half, (low + high) / 2 + half


def score_text(score: float) -> str:
    return f"{score:,.0f}" if score >= 100 else f"{score:.2f}"


def regions(scenario: Scenario, low: Floats, high: Floats) -> tuple[Polygons, Polygons]:
    """The margins and the forbidden ground in a view from corner `low` to corner `high`."""
    size = (high - low).max()
    margins = scenario.airspace.margins
    extra = 0.05 * size + 2 * max(margins, default=0.0)
    view = shapely.box(*(low - extra), *(high + extra))
    forbidden = []
    for zone in scenario.airspace.zones:
        if zone.center and zone.radius_m:
            shape = shapely.Point(zone.center).buffer(max(zone.radius_m, size / 400), quad_segs=64)
        else:
            shape = zone.outline.simplify(size / 5000)
        forbidden.append(view - shape if zone.keep_in else view & shape)
    wider = [shape.buffer(m) for shape, m in zip(forbidden, margins, strict=True) if m]
    return _polygons(wider), _polygons(forbidden)


def _polygons(shapes: list[Shape]) -> Polygons:
    parts = shapely.get_parts(shapely.orient_polygons(polygons_in(shapely.union_all(shapes))))
    return [rings_of(part) for part in parts]


def tallest_shown_m(scenario: Scenario) -> float:
    """The top of the colour scale. What reaches the flight is drawn as a zone too."""
    return min(scenario.town.building_index.tallest_m, scenario.flight.altitude_m)


def roof_colours(shares: Floats) -> np.ndarray:
    """(..., 3) from 0 to 255, for shares of the tallest height."""
    low, high = np.array(LOW_ROOF), np.array(HIGH_ROOF)
    return (low + np.minimum(shares, 1)[..., None] * (high - low)).astype(np.uint8)


def roofs(scenario: Scenario, low: Floats, high: Floats) -> list[tuple[list[Floats], tuple]]:
    """Each building's rings and colour in a view from corner `low` to `high`, the lowest first."""
    building_index = scenario.town.building_index
    centres = building_index.circles[:, [X, Y]]
    radii = building_index.circles[:, -1:]
    heights = building_index.heights_m[0]
    shown = np.flatnonzero(((centres + radii >= low) & (centres - radii <= high)).all(axis=1))
    colours = roof_colours(heights / tallest_shown_m(scenario)).tolist()
    return [
        ([np.array(ring) for ring in scenario.buildings[b].rings], tuple(colours[b]))
        for b in shown[np.argsort(heights[shown], kind="stable")]
    ]
