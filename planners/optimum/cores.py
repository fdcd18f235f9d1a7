"""What is left of the zones when every border moves inwards."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from uav_env.airspace import RADIUS
from uav_env.jit import Floats
from uav_env.shapes import DENSE, Area, edges, with_radius
from uav_env.zones import Airspace

_NEIGHBOURS = 6
_THREAD_M = 1e-4  # The radius of an edge that only has to stop legs crossing it.


def shrunk(airspace: Airspace, depth_m: float) -> Floats:
    """Obstacles that no leg enters if it is within `depth_m` of a legal one."""
    circles = np.vstack([airspace.circles, _bridges(airspace.circles)])
    circles[:, RADIUS] -= depth_m
    cores = (_core(area, depth_m) for area in airspace.areas)
    return np.vstack([circles[circles[:, RADIUS] > 0], *cores])


def _core(area: Area, depth_m: float) -> Floats:
    """A dense ring is simplified, and shrunk further by as much as that may have moved it."""
    blur = depth_m / 2 if shapely.get_num_coordinates(area.shape) > DENSE else 0.0
    if (radius := area.margin_m - depth_m - blur) > _THREAD_M:
        return edges(area.shape, radius, blur)
    needed = depth_m - area.margin_m + 2 * _THREAD_M
    inner = area.shape.simplify(blur).buffer(
        -1.03 * (max(needed, 0) + blur) - _THREAD_M, join_style="mitre"
    )
    border = area.shape.boundary
    shapely.prepare(border)
    # The proof rests on this check, and not on how buffers are approximated.
    sound = area.shape.covers(inner) and not shapely.dwithin(border, inner, max(needed, 0))
    # A wall too thin to leave a core still stops the legs that cross it squarely.
    thin = edges(with_radius(area).shape, -depth_m)[: 0 if blur else None]
    return np.vstack([thin, edges(inner, _THREAD_M)]) if sound else thin


def _bridges(circles: Floats) -> Floats:
    """Obstacles inside the necks of barely overlapping circles, which shrinking would open."""
    if len(circles) < 2:
        return circles[:0]
    centres = circles[:, :2]
    nearest = KDTree(centres).query(centres, min(len(circles), _NEIGHBOURS + 1))[1]
    pairs = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    a, b = circles[np.unique(np.sort(pairs), axis=0).T]
    apart, ra, rb = np.linalg.norm(a[:, :2] - b[:, :2], axis=1), a[:, RADIUS], b[:, RADIUS]
    thin = (apart < ra + rb) & (apart > ra + rb - 0.5 * np.minimum(ra, rb))
    a, b, apart, ra, rb = (values[thin] for values in (a, b, apart, ra, rb))
    to_chord = (apart**2 + (ra - rb) * (ra + rb)) / (2 * apart)
    half_chord = np.sqrt(np.maximum((ra - to_chord) * (ra + to_chord), 0.0))
    return np.column_stack([a[:, :2], b[:, :2], 0.99 * half_chord - 1e-3])
