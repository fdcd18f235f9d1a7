"""Formats that aren't read, each with the way to convert it."""

import re
from codecs import BOM_UTF8

from uav_env.inputs.account import Account
from uav_env.inputs.formats.gdal import BY_GDAL

_BY_GPSBABEL = "Convert it to GPX, for example with GPSBabel."
_TO_CSV = "Save it as CSV."
_OUTLINES = "Export its footprints with their heights as GeoJSON, for example from QGIS."
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (.xls)", "Save it as .xlsx or CSV."),
    (rb"%PDF", "a PDF document", "Ask its publisher for GeoJSON, KML or CSV."),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", "a picture", "Trace it in QGIS, and export GeoJSON."),
    (rb"PK\x03|\x1f\x8b|7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ", "a compressed file", "Unpack it."),
    (rb"PAR1|ARROW1", "a Parquet or Arrow table", "Save it as CSV, or from QGIS as a GeoPackage."),
    (rb"\x93NUMPY|MATLAB \d|\x89HDF", "a file of arrays", _TO_CSV),
    (rb"\x80[\x02-\x05]", "a pickle, which could run any code", _TO_CSV),
    (rb"\xff\xe0\x04o5", "OpenStreetMap's o5m", "Convert it to .osm.pbf with `osmium cat`."),
    (rb"PMTiles|\x03\0\0\0", "map tiles or an Esri geodatabase", BY_GDAL),
    (rb"LASF|glTF|b3dm|ply\s+format|AC10\d\d|ISO-10303", "a 3D model or a point cloud", _OUTLINES),
    (rb".{8}\.FIT", "Garmin's FIT", _BY_GPSBABEL),
    (rb"ULog\x01|\xa3\x95\x80", "an autopilot's binary log", "Export its GPS messages as CSV."),
    (rb"[\x03\x83\x30].[\x01-\x0c][\x01-\x1f]...\0", "a Shapefile's .dbf", "Name its .shp file."),
)
_TEXT = (
    (rb"^AC \w.*\n(.*\n)*?A[NHL] ", "OpenAir", "Convert it to GeoJSON or KML, as openAIP does."),
    (rb"^\$(node_\(\d+\) set|ns_ at) ", "an ns-2 movement file", "Write user, time, x, y as CSV."),
    (rb"^\$G[A-Z](GGA|RMC),", "an NMEA log", _BY_GPSBABEL),
    (rb"\AA[A-Z]{3}.*\n(.*\n)*?HFDTE", "an IGC flight log", _BY_GPSBABEL),
    (rb"<TrainingCenterDatabase", "Garmin's TCX", _BY_GPSBABEL),
    (rb"<(\w+:)?AIXM", "AIXM", BY_GDAL),
    (rb"<OPENAIP", "openAIP's old XML", "Download its GeoJSON instead."),
    (rb'"osm3s"|"elements"\s*:\s*\[', "Overpass JSON", "Ask for [out:xml], or run `osmtogeojson`."),
    (rb'"CityJSON(Feature)?"|"CityObjects"', "CityJSON", f"{_OUTLINES} It has a CityJSON plugin."),
    (rb"<(\w+:)?CityModel", "CityGML", _OUTLINES),
    (rb"(?i)\A(!table|version \d+\ncharset)", "a MapInfo file", BY_GDAL),
    (rb"(?i)<OGR(VRT|WFS)DataSource|WFS_Capab", "a link that is never followed", "Name its file."),
    (rb"\A\s*0\nSECTION\n", "a DXF drawing", BY_GDAL),
    (rb"\A\s*(```|//|/\*).*\n\s*[{\[]", "JSON after a comment", "Delete all that is not JSON."),
)
_RASTER = (
    rb"\x93NUMPY|MATLAB \d|II\*\0|MM\0\*|(?i:ncols\s)|(-?[\d.]+[,;\t ]+){9}",
    "a raster, such as a grid of heights",
    "Turn it into polygons with QGIS or gdal_polygonize. Or write a table with the columns wkt and "
    'height, and a POLYGON for each cell in the scenario\'s metres, whose frame is "enu".',
)
_MISSION = (
    rb'\A\s*QGC WPL|"fileType"\s*:\s*"Plan"',
    "a mission, which has waypoints but no position for each slot",
    "Fly it, and measure the flight's log with --log.",
)


def refuse(data: bytes, account: Account) -> None:
    """A binary format shows in the first bytes, and a text format in the first lines."""
    head = data[:8000].removeprefix(BOM_UTF8).replace(b"\r\n", b"\n")
    binary = (_RASTER, *_BINARY) if account.kind == "buildings" else _BINARY
    text = _TEXT if account.kind in ("zones", "fences") else (_MISSION, *_TEXT)
    found = [each for each in binary if re.match(each[0], data[:8000], re.DOTALL)]
    found += [each for each in text if re.search(each[0], head, re.MULTILINE)]
    if found:
        _, name, advice = found[0]
        account.stop(f"this is {name}, and isn't read. {advice}")
