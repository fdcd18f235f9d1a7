"""The footprints of features that are in a flight's reach, in metres."""

from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np
import shapely

from uav_env.airspace.shapes import enclosed, rings_of
from uav_env.inputs.account import FAR, Account
from uav_env.inputs.file_report import note_extent
from uav_env.inputs.formats.reach import check_in_reach, may_be_near
from uav_env.inputs.maps.features import Feature, Part
from uav_env.inputs.maps.outlines import widened

Ring = tuple[tuple[float, ...], ...]
Footprint = tuple[list[Ring], bool]  # Its rings, which aren't closed, and whether it blocks links.


def leave_out_far(features: list[Feature], account: Account) -> None:
    corners = np.concatenate([part.rings[0] for each in features for part in each.parts])
    sizes = np.array([sum(len(part.rings[0]) for part in each.parts) for each in features])
    low = np.minimum.reduceat(corners, sizes.cumsum() - sizes)
    high = np.maximum.reduceat(corners, sizes.cumsum() - sizes)
    is_near = may_be_near(low, high, account)
    if not is_near.any() and may_be_near(low[:, ::-1], high[:, ::-1], account).any():
        cause = "its buildings would be here if latitude and longitude were swapped."
        account.stop(cause, ("frame", "lat-lon"))
    check_in_reach(int(is_near.sum()), int(sizes[is_near].sum()), account)
    for each in compress(features, ~is_near):
        each.left_out = FAR


def footprints_of(features: list[Feature], account: Account) -> Iterator[list[Footprint]]:
    assert account.projection
    rings = [ring for each in features for part in each.parts for ring in part.rings]
    points = account.projection.to_metres(np.concatenate([np.empty((0, 2)), *rings]))
    note_extent(points)
    corners = tuple(map(tuple, points.tolist()))
    in_metres = (corners[a:b] for a, b in pairwise(np.cumsum([0, *map(len, rings)]).tolist()))
    for each in features:
        own = [(p, _footprints(p, [next(in_metres) for _ in p.rings])) for p in each.parts]
        # The wall of a solid encloses nothing, and lies under its roof.
        has_roof = any(blocks for _, found in own for _, blocks in found)
        walls = {part for part, _ in own if has_roof and part.kind == "area"}
        yield [f for part, found in own for f in found if f[1] or part not in walls]


def _footprints(part: Part, rings: list[Ring]) -> list[Footprint]:
    opened = [ring[:-1] if ring[0] == ring[-1] else ring for ring in rings if len(ring) > 2]
    is_area = part.kind == "area" and len(set(rings[0])) > 2
    is_area = is_area and (len(set(rings[0])) > 3 or shapely.Polygon(rings[0]).area > 1e-3)
    if is_area and not part.grow_m:
        return [(opened, True)]
    shape = enclosed(rings) if is_area else shapely.LineString([rings[0][0], *rings[0]])
    blocks = is_area or (part.kind == "point" and part.grow_m > 0)
    pieces = map(rings_of, shapely.get_parts(widened(shape, part.grow_m)))
    return [([tuple(map(tuple, ring[:-1].tolist())) for ring in each], blocks) for each in pieces]
