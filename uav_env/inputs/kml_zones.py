"""Zones from KML. Links are never followed, and entities are refused."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats
from uav_env.inputs import heights
from uav_env.inputs.map_zone import HEIGHT_WORDS, MAX_NESTING, MapZone, Volume, names_of, positions

LINK = "network links, which are never opened"


def kml_zones(text: str, source: object) -> list[MapZone]:
    """A network link comes back as a zone with no area, so that it is reported."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    zones: list[MapZone] = []
    depth, is_kml = 0, False
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2].lower()
                is_kml |= element.tag in ("kml", "placemark")
                if (depth := depth + 1) > MAX_NESTING:
                    raise InputError(f"{source}: nested deeper than the limit of {MAX_NESTING}.")
                continue
            depth -= 1
            if element.tag in ("placemark", "networklink"):
                zones.append(_zone(element, len(zones) + 1, source))
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{source}: it declares XML entities, which are never read.") from None
    except ParseError as error:
        raise InputError(f"{source}: not valid XML: {error}.") from None
    if not is_kml:
        raise InputError(f"{source}: this XML is not KML.")
    return zones


def _zone(mark: Element, number: int, source: object) -> MapZone:
    zone = MapZone(names_of(mark.findtext("name"), mark.get("id"), f"zone {number}"))
    zone.volumes += _volumes(mark, f"{source}: zone {zone.names[0]!r}")
    notes = [
        each
        for tag in ("description", "extendeddata")
        for part in mark.iter(tag)
        for each in part.iter()
    ]
    words = " ".join(f"{each.get('name', '')} {each.text or ''}" for each in notes)
    if HEIGHT_WORDS.search(words) or mark.find(".//altitudemode") is not None:
        zone.doubts.append(heights.FREE_TEXT)
    if mark.find("timespan") is not None:
        zone.doubts.append(heights.SCHEDULE)
    if mark.tag == "networklink":
        zone.doubts = [LINK]
    return zone


def _volumes(element: Element, where: str) -> Iterator[Volume]:
    if element.tag == "polygon":
        outer = _rings(element, "outerboundaryis//coordinates", where)
        if len(outer) != 1:
            raise InputError(f"{where}: a polygon needs one outer boundary.")
        yield Volume(outer + _rings(element, "innerboundaryis//coordinates", where))
    elif element.tag in ("linearring", "linestring"):
        for ring in _rings(element, "coordinates", where):
            if element.tag == "linearring" or (len(ring) > 3 and (ring[0] == ring[-1]).all()):
                yield Volume([ring])
    else:
        for child in element:
            yield from _volumes(child, where)


def _rings(element: Element, path: str, where: str) -> list[Floats]:
    rings = []
    for each in element.iterfind(path):
        text = re.sub(" ?, ?", ",", " ".join((each.text or "").split()))
        rows = [word.rstrip(",").split(",") for word in text.split()]
        if any(len(row) > 3 for row in rows):
            raise InputError(f"{where}: coordinates must be lon,lat with spaces between positions.")
        rings.append(positions(rows, where))
    return rings
