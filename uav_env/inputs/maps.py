"""A layer's features, whatever the format: their properties, and their shapes in degrees."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import shapely

from uav_env.airspace.shapes import Shape
from uav_env.basics.jit import Floats
from uav_env.inputs.account import FAR, Account
from uav_env.inputs.formats.content import MAX_NESTING, NUMBER, TOO_DEEP, Json, Layer
from uav_env.inputs.formats.crs import Frame, frame_offer
from uav_env.inputs.formats.reach import may_be_near
from uav_env.inputs.words import clean_name, value_key

TOP = "corner_z"  # These two stand for the third coordinates of a shape.
BASE = "corner_z_min"
_KINDS = {"point": "point", "circle": "point", "linestring": "line", "polygon": "area"}
_SHAPE_KEYS = {"type", "coordinates", "center", "geometries", "horizontalprojection", "bbox", "crs"}
_PIECE_M = 2000.0  # A long edge is straight in its own system, so it is carried over in pieces.

NAME_KEYS = (
    *("name", "title", "facility", "identifier", "ident", "designator"),
    *("id", "global_id", "faa_id", "@id", "osm_id", "osm_way_id"),
)
_WHOLE = re.compile(r"name|title|.*(authority|applicability|radius|buffer|diameter).*")
_PACKED_TAG = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # How GDAL exports OpenStreetMap.
_TABLE_ROW = re.compile(r"(?i)<t[dh]>([^<]+)</t[dh]>\s*<td>([^<]*)</td>")  # How ArcGIS exports KML.

THIN_M = 0.01  # The radius of a point or a line that has no size.
_ARC_STEP = np.radians(4.0)  # GDAL's chords turn by at most this.
_NUMBERING = re.compile(r"id$|index|order|seq|vertex|corner|point|^(no|nr|n|num|number)$")


@dataclass(slots=True, eq=False)
class Part:
    """One "point", "line" or "area". Each ring is (P, 2), and only an area has more than one."""

    kind: str
    rings: list[Floats]
    own: Json  # What its geometry says of it, such as a radius or a floor.
    grow_m: float = 0.0  # A point's radius, or a buffer round any other shape.


@dataclass(slots=True, eq=False)
class Feature:
    label: str  # Its place in the file, such as "zone 3".
    layer: Layer
    facts: Json
    parts: list[Part]
    name_keys: tuple[str, ...]
    fault: str = ""  # Why its shape can't be read.
    left_out: str = ""  # Why it isn't used.
    keep_in: bool = False  # Whether it is a fence to stay inside.
    remarks: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def names(self) -> list[str]:
        """All that it can be waived by. The first is shown."""
        own = (texts_in(self.facts[key]) for key in self.name_keys if key in self.facts)
        return list(dict.fromkeys([*chain(*own), self.label]))

    def values_of(self, key: str) -> Sequence[object]:
        if key == "geometry":
            return [part.kind for part in self.parts]
        return self.names if key == "name" else [self.facts.get(key)]


def counted_features(layers: list[Layer], noun: str, account: Account) -> list[Feature]:
    """One whose shape can't be read stops the run, unless a key leaves it out."""
    features = [each for layer in layers for each in features_in(layer, noun, account)]
    keys = account.keys
    skipped = sum(layer.skipped for layer in layers)
    account.found += len(features) + skipped
    if skipped:
        account.left_out[FAR] += skipped
    roles = keys.columns.keys() - {"lat", "lon", "x", "y", "position"}
    named = [*chain(*(account.chosen[role] for role in roles)), *keys.no_data]
    named += (keys.filter or {}).keys() - {"geometry", "name"}
    if features and named:
        account.check_named(named, {key for each in features for key in each.facts}, "property")
    if keys.waive or keys.filter or keys.no_data:
        for each in features:
            each.left_out = account.screen(each.names, each.values_of)
            for key, values in keys.no_data.items():
                if value_key(each.facts.get(key)) in map(value_key, values):
                    each.facts[key] = None
    if faulty := [each for each in features if each.fault and not each.left_out]:
        # A name that a sound feature has too would waive that one as well.
        sound = {name for each in features if not each.fault for name in each.names}
        names = [each.label if each.name in sound else each.name for each in faulty]
        account.stop(f"{faulty[0].name!r}: {faulty[0].fault}.", ("waive", names))
    if not skipped and all(each.left_out.startswith("by") for each in features):
        account.doubt("empty", "its filter passes nothing." if features else f"it has no {noun}.")
    return features


def features_in(layer: Layer, noun: str, account: Account) -> list[Feature]:
    name_keys = (*account.chosen["name"], *NAME_KEYS)
    features = []
    for number, item in enumerate(layer.features, 1):
        number = item.pop(NUMBER, number) if type(item) is dict else number
        label = f"{noun} {number} of {layer.name}" if layer.name else f"{noun} {number}"
        each = Feature(label, layer, {}, [], name_keys)
        features.append(each)
        try:
            outer = {key: item[key] for key in item.keys() - {"geometry", "properties", "type"}}
            each.facts = flattened(outer) | flattened(item.get("properties") or {})
            each.parts = list(_parts(item.get("geometry") or (), {}, 0))
            each.fault = "" if each.parts else "it has no shape, so it may be anywhere"
        except (AttributeError, TypeError, LookupError, OverflowError, ValueError) as error:
            each.fault = str(error) if str(error).startswith("it") else "it is malformed"
        solid = (ring for part in each.parts for ring in part.rings if ring.shape[1] > 2)
        if any(heights := [z for ring in solid for z in ring[:, 2].tolist()]):
            each.facts |= {TOP: max(heights), BASE: min(heights)}
    layer.features.clear()  # They take most of a large file's memory.
    if any(each.parts for each in features):
        _to_degrees(features, Frame(layer.crs, account), account)
    return features


def _parts(shape: Any, own: Json, depth: int) -> Iterator[Part]:
    """ED-269 has a list of volumes in place of a geometry, each with a horizontal projection."""
    if depth > MAX_NESTING:
        raise ValueError(TOO_DEEP)
    if not isinstance(shape, dict):
        for each in filter(None, shape):
            yield from _parts(dict(each), own, depth + 1)
        return
    if not shape.keys() <= _SHAPE_KEYS:
        own = own | {key: value for key, value in shape.items() if key not in _SHAPE_KEYS}
    if (inner := shape.get("geometries", shape.get("horizontalprojection"))) is not None:
        yield from _parts(inner, own, depth + 1)
        return
    name = shape["type"].strip().lower()
    if not (kind := _KINDS.get(name.removeprefix("multi"))):
        raise ValueError(f"its shape can't be read, as it is a {shape['type']:.80}")
    own = own | {"subtype": name} if name == "circle" else own
    given = shape.get("center") or shape.get("coordinates")
    for member in filter(None, (given or ()) if name.startswith("multi") else [given]):
        rings = {"area": member, "line": [member], "point": [[member]]}[kind]
        outer, *others = map(_ring, rings)
        part = Part(kind, [outer], own)
        yield part
        # Esri's rings, copied as they are, put further outlines where holes belong.
        for ring in others:
            if shapely.intersects_xy(shapely.Polygon(outer), *ring[0, :2]):
                part.rings.append(ring)
            else:
                yield Part(kind, [ring], own)


def _ring(rows: Any) -> Floats:
    try:
        ring = np.array(rows, float)
    except ValueError:  # Only some of the positions have a height.
        ring = np.array([[*row, 0][:3] for row in rows if len(row) > 1], float)
    if ring.ndim != 2 or ring.shape[1] < 2 or len(ring) != len(rows):
        raise ValueError("its coordinates are not a list of positions")
    return ring


def _to_degrees(features: list[Feature], frame: Frame, account: Account) -> None:
    parts = [part for each in features for part in each.parts]
    rings = [ring[:, :2] for part in parts for ring in part.rings]
    points = np.concatenate(rings)
    ends = np.cumsum([0, *map(len, rings)])
    if "degree" not in frame.unit.lower():
        edges = np.abs(np.diff(points, axis=0, append=points[-1:])).sum(axis=1)
        edges[ends[1:] - 1] = 0
        longest = np.maximum.reduceat(edges, ends[:-1])
        for at in np.flatnonzero((longest > _PIECE_M) & (longest < 1e4 * _PIECE_M)):
            rings[at] = shapely.get_coordinates(shapely.LineString(rings[at]).segmentize(_PIECE_M))
        points = np.concatenate(rings)
        ends = np.cumsum([0, *map(len, rings)])
    degrees = frame.to_degrees(points)
    pieces = (degrees[start:end] for start, end in pairwise(ends.tolist()))
    for part in parts:
        part.rings = [next(pieces) for _ in part.rings]
    strays = ~(np.abs(degrees) <= (360, 90)).all(axis=1)
    if strays.mean() > 0.5:
        x, y = point = points[strays.argmax()]
        account.stop(f"{x:.9g}, {y:.9g} is not on Earth.", frame_offer(point, account))
    for each in features if strays.any() else ():
        if not all((np.abs(r) <= (360, 90)).all() for part in each.parts for r in part.rings):
            each.fault = "it is not on Earth"


def flattened(properties: Json, depth: int = 0) -> Json:
    """Groups such as ED-318's `verticalLayer` are merged in. A value with its unit stays whole."""
    if depth > MAX_NESTING:
        raise ValueError(TOO_DEEP)
    inner: Json = {}
    plain = dict(properties)
    for key, value in properties.items():
        if type(value) is dict and "value" not in value and not _WHOLE.fullmatch(key):
            inner = flattened(plain.pop(key), depth + 1) | inner
        elif key == "other_tags":
            inner |= {tag.lower(): text for tag, text in _PACKED_TAG.findall(str(plain.pop(key)))}
        elif key == "description":
            inner |= {tag.strip().lower(): text for tag, text in _TABLE_ROW.findall(str(value))}
    if not inner:
        return plain
    return inner | {k: value for k, value in plain.items() if value is not None or k not in inner}


def given(facts: Json) -> Json:
    """Those that aren't blank."""
    return {key: value for key, value in facts.items() if value not in (None, "", [], {})}


def texts_in(name: object) -> Iterator[str]:
    """A name may be a table of languages, or ED-318's list of {text, lang}, even as JSON text."""
    if isinstance(name, str) and name[:1] in ("{", "["):
        with suppress(ValueError, RecursionError):
            name = json.loads(name)
    for item in name if isinstance(name, list) else [name]:
        texts = [item]
        if isinstance(item, dict):
            texts = [item["text"]] if "text" in item else list(item.values())
        yield from filter(None, (clean_name(text) for text in texts if text is not None))


def widened(shape: Shape, grow_m: float) -> Shape:
    """A shape in metres with its buffer. One that has no area gets a little."""
    if grow_m:  # The corners of a buffer's arcs lie on the circle, so it grows a little more.
        return shape.buffer(1.003 * grow_m, quad_segs=16)
    return shape if shape.area or shape.is_empty else shape.buffer(THIN_M, quad_segs=1)


def settle_outlines(features: list[Feature], account: Account) -> None:
    """Turn outlines into areas, and widen the chords of arcs."""
    groups: dict[str, list[tuple[Feature, Part]]] = {}
    lines: list[tuple[Feature, Part]] = []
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
