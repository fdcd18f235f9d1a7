"""Plugs for the places where obstacles touch, so that no flight slips between them.

A gap narrower than `SEAM_M` is closed. That joins shapes that share an edge or meet at a point,
however their corners were rounded.
"""

from typing import NamedTuple

import numpy as np
import shapely

from uav_env.airspace.geometry import AX, AY, RADIUS, length, nearest_on_core
from uav_env.airspace.shapes import EDGE_M, Shape, edges
from uav_env.basics.jit import Floats, leaf

SEAM_M = 2e-3  # Planners keep 1 mm from each side, so they could not use a narrower gap anyway.
_BATCH = 32  # Consecutive obstacles share a box, so that dense rings are compared quickly.
# A contact holds two obstacles, their widest gap, and up to four lines from one core to the other.
_CONTACT = np.dtype([("pair", "i8", 2), ("gap_m", "f8"), ("ends", "f8", (8, 2))])


class Plug(NamedTuple):
    """What closes the gap between two obstacles: a line, or along a seam, a sliver."""

    shape: Shape
    pair: tuple[int, int]
    gap_m: float

    @property
    def rows(self) -> Floats:
        """The plug as obstacles (M, 5). A line runs there and back, so that it encloses nothing."""
        if self.shape.geom_type == "Polygon":
            return edges(self.shape, EDGE_M)
        a, b = shapely.get_coordinates(self.shape)
        return np.array([(*a, *b, EDGE_M), (*b, *a, EDGE_M)])


def plugs_between(obstacles: Floats) -> list[Plug]:
    """A plug for each distinct gap between `obstacles` (M, 5) that is narrower than `SEAM_M`."""
    if len(obstacles) < 2:
        return []
    starts = np.arange(0, len(obstacles), _BATCH)
    ends = obstacles[:, :4].reshape(-1, 2, 2)
    reach = obstacles[:, RADIUS, None] + SEAM_M
    low = np.minimum.reduceat(ends.min(axis=1) - reach, starts)
    high = np.maximum.reduceat(ends.max(axis=1) + reach, starts)
    found = np.zeros(16, _CONTACT)
    count = _find_contacts(obstacles, low, high, found)
    while count > len(found):
        found = np.zeros(count, _CONTACT)
        count = _find_contacts(obstacles, low, high, found)
    if not count:
        return []
    hulls = shapely.convex_hull(shapely.multipoints(found["ends"][:count]))
    distinct = {
        shapely.normalize(hull).wkb: Plug(hull, tuple(contact["pair"]), contact["gap_m"])
        for hull, contact in zip(hulls, found, strict=False)
    }
    return list(distinct.values())


@leaf
def _find_contacts(obstacles: Floats, low: Floats, high: Floats, found: np.ndarray) -> int:
    """Count the pairs that touch, and put as many as fit in `found`."""
    count = 0
    for a in range(len(low)):
        for b in range(a, len(low)):
            apart_x = low[a, 0] > high[b, 0] or low[b, 0] > high[a, 0]
            if apart_x or low[a, 1] > high[b, 1] or low[b, 1] > high[a, 1]:
                continue
            for i in range(a * _BATCH, min((a + 1) * _BATCH, len(obstacles))):
                for j in range(max(i + 1, b * _BATCH), min((b + 1) * _BATCH, len(obstacles))):
                    count += _touch(obstacles, i, j, found, min(count, len(found) - 1))
    return count + 1 if count == len(found) else count  # The last row doubles as scratch.


@leaf
def _touch(obstacles: Floats, i: int, j: int, found: np.ndarray, at: int) -> bool:
    """Whether obstacles i and j touch at a place that no other covers. It fills `found[at]`.

    Two segments that don't cross are nearest at an end of one, so four lines are tried.
    """
    contact = found[at]
    lines = 0
    exposed = False
    first_x = first_y = 0.0
    for end in range(4):
        own, other = (i, j) if end < 2 else (j, i)
        x, y = obstacles[own, 2 * (end & 1)], obstacles[own, 2 * (end & 1) + 1]
        nx, ny = nearest_on_core(x, y, obstacles, other)
        apart = length(nx - x, ny - y)
        gap = apart - obstacles[i, RADIUS] - obstacles[j, RADIUS]
        if abs(gap) >= SEAM_M or apart == 0.0:
            continue
        for row in range(2 * lines, 8, 2):  # Unused rows repeat the last line.
            contact.ends[row, 0], contact.ends[row, 1] = x, y
            contact.ends[row + 1, 0], contact.ends[row + 1, 1] = nx, ny
        contact.gap_m = max(contact.gap_m, gap) if lines else gap
        lines += 1
        share = (obstacles[own, RADIUS] + gap / 2) / apart
        gap_x, gap_y = x + share * (nx - x), y + share * (ny - y)
        if lines == 1:
            first_x, first_y = gap_x, gap_y
        # A seam may be open in the middle though other obstacles cover both its ends.
        is_seam = length(gap_x - first_x, gap_y - first_y) > 10 * SEAM_M
        exposed = exposed or is_seam or not _is_covered(gap_x, gap_y, obstacles, own)
    contact.pair[0], contact.pair[1] = i, j
    return exposed


@leaf
def _is_covered(x: float, y: float, obstacles: Floats, near: int) -> bool:
    """Whether a point is well inside some obstacle. Those beside `near` are tried first."""
    for turn in range(len(obstacles)):
        j = (near + (turn + 1) // 2 * (1 if turn & 1 else -1)) % len(obstacles)
        if obstacles[j, RADIUS] > 2 * SEAM_M:
            cx, cy = nearest_on_core(x, y, obstacles, j)
            if length(cx - x, cy - y) < obstacles[j, RADIUS] - 2 * SEAM_M:
                return True
    return False


@leaf
def close_circles(circles: Floats) -> None:
    """Grow `circles` (M, 5) that touch over their gaps, as a family has no rows for plugs."""
    for i in range(len(circles)):
        for j in range(i):
            apart = length(circles[i, AX] - circles[j, AX], circles[i, AY] - circles[j, AY])
            if apart - circles[i, RADIUS] - circles[j, RADIUS] < SEAM_M:
                circles[i, RADIUS] += 2 * SEAM_M
