"""What a shape stands for: lines and points may be outlines, and chords may be arcs."""

import re

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape
from uav_env.basics.jit import Floats
from uav_env.inputs.account import Account
from uav_env.inputs.formats.reach import may_be_near
from uav_env.inputs.maps.features import Feature, Part

THIN_M = 0.01  # The radius of a point or a line that has no size.
_ARC_STEP = np.radians(4.0)  # GDAL's chords turn by at most this.
_NUMBERING = re.compile(r"id$|index|order|seq|vertex|corner|point|^(no|nr|n|num|number)$")
Members = list[tuple[Feature, Part]]


def widened(shape: Shape, grow_m: float) -> Shape:
    """A shape in metres with its buffer. One that has no area gets a little."""
    if grow_m:  # The corners of a buffer's arcs lie on the circle, so it grows a little more.
        return shape.buffer(1.003 * grow_m, quad_segs=16)
    return shape if shape.area or shape.is_empty else shape.buffer(THIN_M, quad_segs=1)


def settle_outlines(features: list[Feature], account: Account) -> None:
    """Turn outlines into areas, and widen the chords of arcs."""
    groups: dict[str, Members] = {}
    lines: Members = []
    for each in features:
        for part in each.parts.copy():
            if part.kind == "point" and _is_label(part, each.parts):
                each.parts.remove(part)
            elif part.kind == "point" and not part.grow_m:
                groups.setdefault(_group_of(each), []).append((each, part))
            elif part.kind == "line" and _is_outline(part.rings[0], each, account):
                part.kind = "area"
            elif part.kind == "line" and len(part.rings[0]) > 1:
                lines.append((each, part))
            if each.layer.arc_error is not None and len(part.rings[0]) > 5:
                part.grow_m += max(_arc_gap_m(ring, each.layer.arc_error) for ring in part.rings)
    shapes = [shapely.LineString(part.rings[0]) for _, part in lines]
    for area in shapely.get_parts(shapely.polygonize(shapes)):
        first, line = lines[int(shapely.covers(area, shapes).argmax())]
        corners = shapely.get_coordinates(area.exterior)
        if _is_asked(corners, f"{first.name!r} and other lines enclose an area.", account):
            first.parts.append(Part("area", [corners], line.own, line.grow_m))
    for (first, outline), *others in groups.values():
        corners = np.vstack([outline.rings[0], *(part.rings[0] for _, part in others)])
        doubt = f"{first.name!r} and {len(others):,} more points may be the corners of an area."
        if np.ptp(corners, axis=0).any() and _is_asked(corners, doubt, account):
            if len(corners) < 3 or not shapely.LinearRing(corners).is_simple:
                corners = shapely.get_coordinates(shapely.multipoints(corners).convex_hull)
            outline.kind = "area"
            outline.rings = [corners]
            for each, part in others:
                each.parts.remove(part)
                each.left_out = "" if each.parts else "joined into an outline"


def _group_of(feature: Feature) -> str:
    """Points may be one outline if they share a name, or if only their numbering differs."""
    names = [value for key, value in feature.facts.items() if "name" in key and value]
    if not names and feature.facts.keys() & {"osm_id", "osmid", "@id"}:
        return feature.label  # OpenStreetMap gives all pylons the same tags.
    return str(names[:1] or [v for key, v in feature.facts.items() if not _NUMBERING.search(key)])


def _edges(line: Floats) -> np.ndarray:
    """In metres, roughly, as complex numbers."""
    return np.asarray(np.diff(line, axis=0) @ (np.cos(np.radians(line[0, 1])), 1j) * 112_000)


def _is_outline(line: Floats, feature: Feature, account: Account) -> bool:
    if len(line) < 3 or np.array_equal(line[0], line[-1]):
        return len(line) > 3
    lengths = np.abs(_edges(line))
    gap = abs(_edges(line).sum())
    may_be = account.keys.outlines or gap <= max(1.05 * lengths.max(), lengths.sum() / 2)
    doubt = f"{feature.name!r} is a line that may be the open outline of an area."
    return bool(may_be) and _is_asked(line, doubt, account)


def _is_asked(corners: Floats, doubt: str, account: Account) -> bool:
    low, high = corners.min(axis=0, keepdims=True), corners.max(axis=0, keepdims=True)
    if account.keys.outlines is None and may_be_near(low, high, account)[0]:
        apart = "outlines", False, "If each line or point is an obstacle of its own"
        account.stop(doubt, ("outlines", True, "To close such outlines"), apart)
    return bool(account.keys.outlines)


def _is_label(point: Part, parts: list[Part]) -> bool:
    """Google Earth puts a point amid an area, to show its name."""
    hulls = (shapely.multipoints(p.rings[0]).convex_hull for p in parts if p.kind == "area")
    return not point.own and any(shapely.intersects_xy(hull, *point.rings[0][0]) for hull in hulls)


def _arc_gap_m(ring: Floats, error: float) -> float:
    """How far an arc may lie from the chords that it became, which are equal and turn a little."""
    chords = _edges(ring)
    lengths = np.abs(chords[1:])
    turns = np.abs(np.angle(chords[1:] * chords[:-1].conj()))
    # A circle in degrees is an ellipse on the ground, so its chords turn more at the ends.
    is_arc = (np.abs(lengths - np.abs(chords[:-1])) < 0.2 * lengths) & (turns < 3 * _ARC_STEP)
    radii = np.where(turns > _ARC_STEP / 2, lengths / np.maximum(turns, 1e-9), 0.0)
    gap_m = float((1.2 * lengths * turns / 8 + error * radii).max(where=is_arc, initial=0.0))
    return gap_m if gap_m > 1e-3 else 0.0
