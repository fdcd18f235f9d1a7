"""KML's placemarks as map features."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from uav_env.basics.errors import InputError
from uav_env.inputs.formats.content import Json, Layer, feature
from uav_env.inputs.formats.unread import BY_GDAL

# What has no shape that could be read comes back with one of these, so that it is reported.
NOT_READ = "not read"
LINK, PICTURE = "network links, which are never opened", "pictures, which hold no zones"


def kml_layer(ends: Iterator[tuple[Element, list[Element]]], source: str) -> Layer:
    features: list[Json] = []
    is_kml = False
    for element, ancestors in ends:
        is_kml |= element.tag in ("kml", "placemark")
        if element.tag in ("timespan", "timestamp") and ancestors:  # It holds for all inside.
            ancestors[-1].set("dated", "yes")
        if element.tag in ("placemark", "networklink", "groundoverlay"):
            is_dated = any(each.get("dated") for each in (*ancestors, element))
            features += _features(element, is_dated, f"{source}: zone {len(features) + 1}")
            element.clear()
    if not is_kml:
        raise InputError(f"{source}: this XML is not KML, GML, GPX, OSM or SUMO's FCD. {BY_GDAL}")
    return Layer(source, features)


def _features(mark: Element, is_dated: bool, where: str) -> Iterator[Json]:
    facts: Json = {}
    for each in (*mark.iter("data"), *mark.iter("simpledata")):
        facts[each.get("name", "").strip().lower()] = each.findtext("value", each.text)
    facts |= {"description": " ".join(t for d in mark.iter("description") for t in d.itertext())}
    facts |= {"name": mark.findtext("name") or facts.get("name")}
    facts |= {"id": mark.get("id") or facts.get("id"), "timespan": is_dated}
    facts |= {"altitudemode": mark.findtext(".//altitudemode")}
    if mark.tag != "placemark":
        yield feature(
            None, **{NOT_READ: LINK if mark.tag == "networklink" else PICTURE}, name=facts["name"]
        )
    elif tracks := list(mark.iter("track")):
        for track in tracks:
            for when, place in zip(track.iter("when"), track.iter("coord"), strict=False):
                shape: Json = {"type": "Point", "coordinates": (place.text or "").split()}
                yield feature(
                    shape, name=facts["name"] or where.rpartition(": ")[2], time=when.text
                )
    else:
        facts["time"] = facts.get("time") or mark.findtext("timestamp/when")
        shapes = list(_shapes(mark, where))
        shape = (
            shapes[0] if len(shapes) == 1 else {"type": "GeometryCollection", "geometries": shapes}
        )
        yield {"geometry": shape, "properties": facts}


def _shapes(element: Element, where: str) -> Iterator[Json]:
    if element.tag == "polygon":
        outer = _lines(element, "outerboundaryis//coordinates", where)
        if len(outer) > 1 or element.find("outerboundaryis") is None:
            raise InputError(f"{where}: a polygon needs one outer boundary.")
        holes = _lines(element, "innerboundaryis//coordinates", where)
        yield {"type": "Polygon", "coordinates": outer and outer + holes}
    elif element.tag in ("linearring", "linestring", "point"):
        for line in _lines(element, "coordinates", where):
            kind = "Polygon" if element.tag == "linearring" else element.tag
            coordinates = {"Polygon": [line], "point": line[0]}.get(kind, line)
            yield {"type": kind, "coordinates": coordinates}
    else:
        for child in element:
            yield from _shapes(child, where)


def _lines(element: Element, path: str, where: str) -> list[list[list[str]]]:
    lines = []
    for each in element.iterfind(path):
        text = re.sub(" ?, ?", ",", " ".join((each.text or "").split()))
        rows = [word.rstrip(",").split(",") for word in text.split()]
        if any(len(row) > 3 for row in rows):
            raise InputError(f"{where}: coordinates must be lon,lat with spaces between positions.")
        lines += [rows] if rows else []
    return lines
