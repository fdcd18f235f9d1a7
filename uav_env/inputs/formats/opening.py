"""The one way in for tables and maps. A file's format is told from its content."""

import io
import re
import zipfile
import zlib
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath

from uav_env.basics.errors import InputError
from uav_env.basics.files import decode, parsing, read_bytes
from uav_env.inputs.account import Account, listed, note, spellings
from uav_env.inputs.formats import fences, gdal, geopackages, reach
from uav_env.inputs.formats.content import MAX_FILE_MB, MAX_ROWS, TOO_MANY, Content, Grid, Layer
from uav_env.inputs.formats.json_maps import json_content
from uav_env.inputs.formats.workbooks import workbook
from uav_env.inputs.formats.xml_maps import xml_content
from uav_env.inputs.words import clean_name

ZIP_FAULTS = zipfile.BadZipFile, zlib.error, RuntimeError, EOFError
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
# These members of an archive are notes, styles, pictures and indexes. All others are read.
_NO_DATA = re.compile(
    r"__macosx|(^|/)(\.|readme|licen[cs]e|metadata)|(/|-wal|-shm|-journal|\.(shp|aux)\.xml)$|\."
    r"(shx|dbf|prj|cpg|sb[nx]|qix|qpj|qm[ld]|sld|lyrx?|xs[dl]|gfs|pdf|md|html?|png|jpe?g|gif|svg)$"
)

# These formats aren't read, and each has a way to convert it.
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
    (rb"PMTiles|\x03\0\0\0", "map tiles or an Esri geodatabase", gdal.BY_GDAL),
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
    (rb"<(\w+:)?AIXM", "AIXM", gdal.BY_GDAL),
    (rb"<OPENAIP", "openAIP's old XML", "Download its GeoJSON instead."),
    (rb'"osm3s"|"elements"\s*:\s*\[', "Overpass JSON", "Ask for [out:xml], or run `osmtogeojson`."),
    (rb'"CityJSON(Feature)?"|"CityObjects"', "CityJSON", f"{_OUTLINES} It has a CityJSON plugin."),
    (rb"<(\w+:)?CityModel", "CityGML", _OUTLINES),
    (rb"(?i)\A(!table|version \d+\ncharset)", "a MapInfo file", gdal.BY_GDAL),
    (rb"(?i)<OGR(VRT|WFS)DataSource|WFS_Capab", "a link that is never followed", "Name its file."),
    (rb"\A\s*0\nSECTION\n", "a DXF drawing", gdal.BY_GDAL),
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


def open_file(account: Account) -> list[Content]:
    """The parts of a file that its keys ask for. Buildings out of reach may be skipped."""
    contents = _contents(account)
    names = [each.name for each in contents if each.name]
    known = names or [account.path.name, *sorted(account.layer_names)]
    account.check_named(account.keys.layer, (s for n in known for s in spellings(n)), "layer")
    note("layers", listed(map(repr, names), 40))
    if unwanted := [repr(name) for name in names if not account.wants(name)]:
        note("left out", f"{listed(unwanted)}, as another layer is chosen")
    return [each for each in contents if account.wants(each.name)]


def _contents(account: Account) -> list[Content]:
    path = account.path
    if path.suffix.lower() == ".gdb":
        account.stop(f"this is an Esri geodatabase. {gdal.BY_GDAL}")
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"PK"):
        with parsing(path, "this archive can't be unpacked", *ZIP_FAULTS):
            return _archive(zipfile.ZipFile(io.BytesIO(data)), account)
    beside = geopackages.snapshot(path, data) if data.startswith(geopackages.MAGIC) else {}
    if data.startswith(gdal.SHAPEFILE):
        wanted = {(path.stem + suffix).lower() for suffix in _SIDECARS}
        found = (each for each in path.parent.iterdir() if each.name.lower() in wanted)
        beside = {each.suffix.lower(): read_bytes(each, MAX_FILE_MB) for each in found}
    return _parse(beside.get("", data), beside, path.suffix.lower(), account)


def _parse(data: bytes, beside: dict[str, bytes], suffix: str, account: Account) -> list[Content]:
    """`beside` are the files that belong to this one, by the endings of their names."""
    if data.startswith(gdal.SHAPEFILE):
        return gdal.shapefile(beside | {".shp": data}, account)
    if data.startswith(geopackages.MAGIC):
        return geopackages.geopackage(beside | {"": data}, account)
    if data.startswith(b"fgb\x03"):
        return gdal.flatgeobuf(data, account)
    if data[6:15] == b"OSMHeader":
        return gdal.openstreetmap(data, account)
    refuse_unread(data, account)
    if declared := re.match(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)", data):
        with suppress(LookupError, UnicodeDecodeError):  # Editors often leave a stale one.
            if not declared[1].lower().startswith(b"utf"):
                data = data.decode(declared[1].decode()).encode()
    text = decode(data, account.path, guess=True)
    if not (first := re.match(r"\s*(\S.?)", text)):
        account.stop("it is empty.")
    if re.match(r"\{|\[(?![A-Za-z])", first[1]):
        return json_content(text, account)
    reach.check_text(text, "", account)
    if first[1].startswith("<"):
        return xml_content(text, account)
    may_be_fence = account.kind in ("zones", "fences") and not account.keys.columns
    if may_be_fence and (layer := fences.text_fences(text, suffix, account)):
        return [layer]
    if suffix == ".movements":
        return [Grid(_bonnmotion(text, account))]
    if text.startswith("FMT,"):
        return [Grid(_ardupilot(text, account))]
    # Only lines with a digit count, as others may be blank.
    if text.count("\n") > MAX_ROWS and re.subn(r"\d.*\n", "", text)[1] > MAX_ROWS + 50:
        account.stop(TOO_MANY)
    note("format", "delimited text")
    return [Grid(text)]


def _bonnmotion(text: str, account: Account) -> Iterator[list[str]]:
    """Each line is one node's waypoints: t x y, or t x y z in a file that begins with #3D."""
    note("format", "BonnMotion movements")
    width = 4 if text.startswith("#3D") else 3
    yield ["user", "time (s)", "x (m)", "y (m)"]
    for node, words in enumerate(map(str.split, re.findall(r"(?m)^ *[^#\s].*", text))):
        if len(words) % width:
            account.stop(f"BonnMotion's node {node} lacks a part of a waypoint.")
        yield from ([f"node {node}", *words[at : at + 3]] for at in range(0, len(words), width))


def _ardupilot(text: str, account: Account) -> Iterator[list[str]]:
    """The GPS messages of a text log, whose columns an FMT line names."""
    note("format", "the GPS messages of an ArduPilot log")
    if not (form := re.search(r"(?m)^FMT,[^,]*,[^,]*, *GPS,[^,]*,(.*)", text)):
        account.stop("this ArduPilot log has no GPS messages.")
    yield form[1].replace("Status", "fix_type").replace("Alt", "Alt (AMSL)").split(",")
    yield from (line.split(",") for line in re.findall(r"(?m)^GPS,(.*)", text))


def _archive(archive: zipfile.ZipFile, account: Account) -> list[Content]:
    files = {each.filename.lower(): each for each in archive.infolist()}
    unpacked = 0

    def read(name: str) -> bytes:
        nonlocal unpacked
        unpacked += files[name].file_size
        if unpacked > MAX_FILE_MB * 2**20:
            account.stop(f"larger than the limit of {MAX_FILE_MB} MB, unpacked.")
        return archive.open(files[name]).read(files[name].file_size + 1)  # That size may be false.

    if "xl/workbook.xml" in files or "content.xml" in files:
        return workbook({each.filename: read(name) for name, each in files.items()}, account)
    labels = {n: clean_name(each.filename) for n, each in files.items() if not _NO_DATA.search(n)}
    account.layer_names.update(labels.values())
    contents: list[Content] = []
    for name, label in labels.items():
        stem = name.rpartition(".")[0]
        suffix = PurePosixPath(name).suffix
        names = {end: stem + end for end in _SIDECARS if suffix == ".shp"}
        names |= {end: name + end for end in geopackages.JOURNALS}
        found: list[Content] = [Layer([])]
        try:
            # A member with layers of its own is opened, as one of those may be the chosen one.
            if len(labels) == 1 or account.wants(label) or suffix in (".gpkg", ".gml"):
                beside = {end: read(each) for end, each in names.items() if each in files}
                found = _parse(read(name), beside, suffix, account)
        except InputError as error:
            others = [each for each in labels.values() if each != label]
            offers = [("layer", others, "To read only the others")] if others else []
            cause = str(error).removeprefix(f"{account.path}: ")
            account.stop(f"in its member {label!r}: {cause}", *offers)
        for content in found:
            content.name = content.name or (label if len(labels) > 1 else "")
        contents += found
    return contents


def refuse_unread(data: bytes, account: Account) -> None:
    """A binary format shows in the first bytes, and a text format in the first lines."""
    head = data[:8000].removeprefix(BOM_UTF8).replace(b"\r\n", b"\n")
    binary = (_RASTER, *_BINARY) if account.kind == "buildings" else _BINARY
    text = _TEXT if account.kind in ("zones", "fences") else (_MISSION, *_TEXT)
    found = [each for each in binary if re.match(each[0], data[:8000], re.DOTALL)]
    found += [each for each in text if re.search(each[0], head, re.MULTILINE)]
    if found:
        _, name, advice = found[0]
        account.stop(f"this is {name}, and isn't read. {advice}")
