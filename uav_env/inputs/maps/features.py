"""A layer's features as points, lines and areas in degrees, whatever the format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import shapely

from uav_env.basics.jit import Floats
from uav_env.inputs.account import FAR, Account
from uav_env.inputs.formats.content import MAX_NESTING, NUMBER, TOO_DEEP, Json, Layer
from uav_env.inputs.formats.crs import Frame, frame_offer
from uav_env.inputs.maps.properties import NAME_KEYS, chosen_keys, flattened, texts_in
from uav_env.inputs.words import value_key

TOP = "corner_z"  # These two stand for the third coordinates of a shape.
BASE = "corner_z_min"
_KINDS = {"point": "point", "circle": "point", "linestring": "line", "polygon": "area"}
_SHAPE_KEYS = {"type", "coordinates", "center", "geometries", "horizontalprojection", "bbox", "crs"}
_PIECE_M = 2000.0  # A long edge is straight in its own system, so it is carried over in pieces.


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
    named = [*chain(*(chosen_keys(account, role) for role in roles)), *keys.no_data]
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
    name_keys = (*chosen_keys(account, "name"), *NAME_KEYS)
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
        if solid := [r[:, 2] for part in each.parts for r in part.rings if r.shape[1] > 2]:
            heights = np.concatenate(solid).tolist()
            if any(heights):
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
    if not strays.any():
        return
    if strays.mean() > 0.5:
        x, y = point = points[strays.argmax()]
        account.stop(f"{x:.9g}, {y:.9g} is not on Earth.", frame_offer(point, account))
    for each in features:
        if not all((np.abs(r) <= (360, 90)).all() for part in each.parts for r in part.rings):
            each.fault = "it is not on Earth"
