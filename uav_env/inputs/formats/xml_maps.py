"""Formats in XML. Links are never followed, and entities are refused."""

import io
import re
from collections.abc import Iterator
from itertools import chain, zip_longest
from xml.etree.ElementTree import Element, ParseError
from xml.parsers import expat

from uav_env.basics.errors import require_extra
from uav_env.basics.files import parsing
from uav_env.inputs.account import Account, note
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import MAX_NESTING, TOO_DEEP, Grid, Json, Layer, feature

Ends = Iterator[tuple[Element, list[Element]]]
_INVALID = "it ends early, or is not valid XML"
_KINDS = {"linearring": "polygon", "linestring": "multilinestring", "point": "multipoint"}
_NO_SHAPES = {
    "networklink": "network link, which is never opened",
    "groundoverlay": "picture. Trace it as polygons, for example in QGIS",
    "model": "3D model",
}


def xml_content(text: str, account: Account) -> list[Grid | Layer]:
    # ArcGIS uses that prefix without declaring it.
    ends = _ends(text.replace("xsi:schemaLocation", "schemaLocation", 9), account)
    element, ancestors = next(ends)
    root = (ancestors[0] if ancestors else element).tag
    ends = chain([(element, ancestors)], ends)
    if root in ("osm", "featurecollection"):
        # Entities are declared before the root, so there are none. The text is UTF-8 by now.
        data = re.sub(r"^\s*(<\?xml[^>]*>)?\s*", "", text, count=1).encode()
        with parsing(account.path, _INVALID, expat.ExpatError):
            expat.ParserCreate().Parse(data, True)  # GDAL doesn't notice that a file ends early.
        return (gdal.openstreetmap if root == "osm" else gdal.gml)(data, account)
    note("format", {"gpx": "GPX", "fcd-export": "SUMO's floating car data"}.get(root, "KML"))
    if root in ("gpx", "fcd-export"):
        return _gpx(ends) if root == "gpx" else [Grid(_sumo_rows(ends))]
    layer = _kml(ends)
    if not layer.features and root != "kml":
        account.stop(f"this XML is not KML, GML, GPX, OSM or SUMO's FCD. {gdal.BY_GDAL}")
    return [layer]


def _ends(text: str, account: Account) -> Ends:
    """Each element when it is complete, with its ancestors. Tags are lower-case and bare."""
    require_extra("geo", f"{account.path}: XML", "defusedxml")
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    ancestors: list[Element] = []
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            if event == "end":
                yield ancestors.pop(), ancestors
                continue
            element.tag = element.tag.rpartition("}")[2].lower()
            ancestors.append(element)
            if len(ancestors) > MAX_NESTING:
                account.stop(f"{TOO_DEEP}.")
    except DefusedXmlException:
        account.stop("it declares XML entities, which are never read.")
    except ParseError as error:
        account.stop(f"{_INVALID}: {error}.")


def _gpx(ends: Ends) -> list[Grid | Layer]:
    """Its waypoints are a layer, and its tracks and routes a table."""
    rows: list[tuple[str, ...]] = [("name", "time", "lat", "lon", "ele", "fix")]
    waypoints = []
    points = []
    names: set[str] = set()
    for element, _ in ends:
        place = element.get("lat", ""), element.get("lon", "")
        if element.tag == "wpt":
            facts = {each.tag: each.text for each in element.iter() if not len(each)}
            waypoints.append(feature("Point", place[::-1]) | {"properties": facts})
        elif element.tag in ("trkpt", "rtept"):
            time, height, fix = (element.findtext(tag, "") for tag in ("time", "ele", "fix"))
            points.append((time, *place, height, fix))
            element.clear()
        elif element.tag in ("trk", "rte"):
            name = (element.findtext("name") or "").strip() or "track"
            while name in names:
                name = f"{name} {len(names) + 1}"
            names.add(name)
            rows += [(name, *point) for point in points]
            points = []
    if waypoints and len(rows) > 1:
        return [Layer(waypoints, "waypoints"), Grid(rows, "tracks", range(1, len(rows)))]
    return [Grid(rows, "", range(1, len(rows))) if len(rows) > 1 else Layer(waypoints)]


def _sumo_rows(ends: Ends) -> Iterator[tuple[str | None, ...]]:
    yield "user", "time (s)", "x", "y"
    for element, ancestors in ends:
        if element.tag == "timestep":
            element.clear()
        elif ancestors and ancestors[-1].tag == "timestep":
            yield element.get("id"), ancestors[-1].get("time"), element.get("x"), element.get("y")


def _kml(ends: Ends) -> Layer:
    """What has no shape that can be read is named as its type."""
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
    facts |= {"altitudemode": next((each.text for each in mark.iter("altitudemode")), None)}
    tracks = [zip_longest(each.iter("coord"), each.iter("when")) for each in mark.iter("track")]
    for place, when in chain(*tracks):
        point = "".join(place.itertext()).split() if place is not None else []
        name = facts["name"] or f"track {number}"
        yield feature("Point", point, name=name, time=None if when is None else when.text)
    shapes = list(_shapes(mark))
    if shapes or not tracks:
        facts["time"] = facts.get("time") or (mark.findtext("timestamp/when") if is_dated else None)
        yield {"geometry": {"geometries": shapes}, "properties": facts}


def _shapes(element: Element) -> Iterator[Json]:
    if element.tag in _NO_SHAPES:
        yield {"type": _NO_SHAPES[element.tag]}
    elif element.tag == "polygon":
        outer, holes = _lines(element, "outerboundaryis"), _lines(element, "innerboundaryis")
        kind = "polygon" if len(outer) == 1 else "polygon that lacks one outer boundary"
        yield {"type": kind, "coordinates": outer + holes}
    elif element.tag in _KINDS:
        kind = _KINDS[element.tag]
        lines = _lines(element, "coordinates")
        yield {"type": kind, "coordinates": lines[0] if lines and kind == "multipoint" else lines}
    else:
        for child in element:
            yield from _shapes(child)


def _lines(element: Element, child: str) -> list[list[list[str]]]:
    """A position of more than three numbers lacks its spaces, and is left empty to be refused."""
    found = (each.text or "" for own in element.findall(child) for each in own.iter("coordinates"))
    texts = (",".join(map(str.strip, text.split(","))) for text in found)
    lines = ([word.rstrip(",").split(",") for word in text.split()] for text in texts)
    return [[row if len(row) < 4 else [] for row in line] for line in lines if line]
