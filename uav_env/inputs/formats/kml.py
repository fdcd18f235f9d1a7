"""KML's placemarks as map features. What has no shape that can be read is named as its type."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from xml.etree.ElementTree import Element

from uav_env.inputs.formats.content import Json, Layer, feature

_KINDS = {"linearring": "polygon", "linestring": "multilinestring", "point": "multipoint"}
_NO_SHAPES = {
    "networklink": "network link, which is never opened",
    "groundoverlay": "picture. Trace it as polygons, for example in QGIS",
    "model": "3D model",
}


def kml_layer(ends: Iterator[tuple[Element, list[Element]]]) -> Layer:
    features: list[Json] = []
    for element, ancestors in ends:
        if element.tag in ("timespan", "timestamp") and ancestors:  # It holds for all inside.
            ancestors[-1].set("dated", "yes")
        if element.tag in ("placemark", "networklink", "groundoverlay"):
            is_dated = any(each.get("dated") for each in (*ancestors, element))
            features += _features(element, is_dated, len(features) + 1)
            element.clear()
    return Layer(features)


def _features(mark: Element, is_dated: bool, number: int) -> Iterator[Json]:
    facts: Json = {}
    for each in (*mark.iter("data"), *mark.iter("simpledata")):
        facts[each.get("name", "").strip().lower()] = each.findtext("value", each.text)
    facts |= {"description": " ".join(t for d in mark.iter("description") for t in d.itertext())}
    facts |= {"name": mark.findtext("name") or facts.get("name")}
    facts |= {"id": mark.get("id") or facts.get("id"), "timespan": is_dated}
    facts |= {"altitudemode": mark.findtext(".//altitudemode")}
    for place, when in zip_longest(mark.iterfind(".//track/coord"), mark.iterfind(".//track/when")):
        point = "".join(place.itertext()).split() if place is not None else []
        name = facts["name"] or f"track {number}"
        yield feature("Point", point, name=name, time=None if when is None else when.text)
    if (shapes := list(_shapes(mark))) or mark.find(".//track") is None:
        facts["time"] = facts.get("time") or mark.findtext("timestamp/when")
        yield {"geometry": {"geometries": shapes}, "properties": facts}


def _shapes(element: Element) -> Iterator[Json]:
    if element.tag in _NO_SHAPES:
        yield {"type": _NO_SHAPES[element.tag]}
    elif element.tag == "polygon":
        outer = _lines(element, "outerboundaryis//coordinates")
        holes = _lines(element, "innerboundaryis//coordinates")
        kind = "polygon" if len(outer) == 1 else "polygon that lacks one outer boundary"
        yield {"type": kind, "coordinates": outer + holes}
    elif element.tag in _KINDS:
        lines = _lines(element, "coordinates")
        kind = _KINDS[element.tag]
        yield {"type": kind, "coordinates": lines[0] if lines and kind == "multipoint" else lines}
    else:
        for child in element:
            yield from _shapes(child)


def _lines(element: Element, path: str) -> list[list[list[str]]]:
    """A position of more than three numbers lacks its spaces, and is left empty to be refused."""
    texts = (re.sub(r"\s*,\s*", ",", each.text or "") for each in element.iterfind(path))
    lines = ([word.rstrip(",").split(",") for word in text.split()] for text in texts)
    return [[row if len(row) < 4 else [] for row in line] for line in lines if line]
