"""Formats in XML. Links are never followed, and entities are refused."""

import io
import itertools
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from uav_env.basics.errors import InputError, require_extra
from uav_env.inputs.file_report import note
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import MAX_NESTING, MAX_ROWS, Content, Grid, Layer, feature
from uav_env.inputs.formats.kml import kml_layer
from uav_env.inputs.formats.query import Query

Ends = Iterator[tuple[Element, list[Element]]]


def xml_content(text: str, source: str, query: Query) -> list[Content]:
    ends = _ends(text, source)
    first = next(ends)
    root, ends = (first[1] or [first[0]])[0].tag, itertools.chain([first], ends)
    if root in ("osm", "featurecollection"):
        # Entities are declared before the root, so there are none. The text is UTF-8 by now.
        data = re.sub(r"^\s*(<\?xml[^>]*>)?\s*", "", text, count=1).encode()
        return (gdal.openstreetmap if root == "osm" else gdal.gml)(data, source, query)
    note("format", {"gpx": "GPX", "fcd-export": "SUMO's floating car data"}.get(root, "KML"))
    if root == "gpx":
        return _gpx(ends, source)
    if root == "fcd-export":
        return [Grid(source, _sumo_rows(ends))]
    return [kml_layer(ends, source)]


def _ends(text: str, source: str) -> Ends:
    """Each element when it is complete, with its ancestors. Tags are lower-case and bare."""
    require_extra("geo", f"{source}: XML", "defusedxml")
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
                raise InputError(f"{source}: nested deeper than the limit of {MAX_NESTING}.")
    except DefusedXmlException:
        raise InputError(f"{source}: it declares XML entities, which are never read.") from None
    except ParseError as error:
        raise InputError(f"{source}: not valid XML: {error}.") from None


def _gpx(ends: Ends, source: str) -> list[Content]:
    """Its waypoints are a layer, and its tracks a table."""
    waypoints, rows, points, names = [], [("user", "time", "lat", "lon")], [], set[str]()
    for element, _ in ends:
        place = element.get("lat", ""), element.get("lon", "")
        if element.tag == "wpt":
            shape = {"type": "Point", "coordinates": place[::-1]}
            waypoints.append(feature(shape, name=element.findtext("name")))
        elif element.tag == "trkpt":
            points.append((element.findtext("time", ""), *place))
            element.clear()
            if len(rows) + len(points) > MAX_ROWS + 1:
                raise InputError(f"{source}: more rows than the limit of {MAX_ROWS:,}.")
        elif element.tag == "trk":
            name = (element.findtext("name") or "").strip() or "track"
            names.add(name := f"{name} {len(names) + 1}" if name in names else name)
            rows, points = rows + [(name, *point) for point in points], []
    tracks = [Grid(source, rows, range(1, len(rows)))] if len(rows) > 1 else []
    return [*([Layer(source, waypoints)] if waypoints or not tracks else []), *tracks]


def _sumo_rows(ends: Ends) -> Iterator[tuple[str | None, ...]]:
    yield "user", "time", "x", "y"
    for element, ancestors in ends:
        if element.tag == "timestep":
            element.clear()
        elif ancestors and ancestors[-1].tag == "timestep":
            yield element.get("id"), ancestors[-1].get("time"), element.get("x"), element.get("y")
