"""What is left of the zones when every border moves inwards."""

import numpy as np
from scipy.spatial import KDTree

from uav_env.airspace import RADIUS
from uav_env.jit import Floats

_NEIGHBOURS = 6


def shrunk(obstacles: Floats, depth_m: float) -> Floats:
    """Obstacles all of whose points are at least `depth_m` inside the given ones."""
    cores = np.vstack([obstacles, _bridges(obstacles)]) if depth_m else obstacles.copy()
    cores[:, RADIUS] -= depth_m
    return cores[cores[:, RADIUS] > 0]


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
