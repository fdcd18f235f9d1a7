"""The one way in for tables and maps. A file's format is told from its content."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.files import decode, read_bytes
from uav_env.inputs.file_report import listed, note
from uav_env.inputs.formats import fences, gdal, unread
from uav_env.inputs.formats.content import (
    MAX_FILE_MB,
    MAX_ROWS,
    Content,
    Grid,
    Layer,
    check_row_count,
)
from uav_env.inputs.formats.json_maps import json_content
from uav_env.inputs.formats.query import Query
from uav_env.inputs.formats.sqlite_journals import JOURNALS, snapshot
from uav_env.inputs.formats.workbooks import workbook
from uav_env.inputs.formats.xml_maps import xml_content
from uav_env.inputs.words import clean_name

_MEMBERS = (
    *(".kml", ".json", ".geojson", ".geojsonl", ".plan", ".gpx", ".gpkg", ".shp"),
    *(".fgb", ".gml", ".osm", ".pbf", ".csv"),
)
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_EVERYTHING = Query()


def open_file(path: Path, query: Query = _EVERYTHING) -> list[Content]:
    """The parts of a file that `query` asks for."""
    contents = _contents(path, query)
    names = [each.name for each in contents if each.name]
    for layer in query.layers if names else ():
        if not any(map(query._replace(layers=(layer,)).wants, names)):
            hint = suggest(layer, names)
            raise InputError(f"{path}: {query.table}.{query.key}: it has no {layer!r}. {hint}")
    note("layers", listed(map(repr, names), 40))
    if unwanted := [repr(name) for name in names if not query.wants(name)]:
        note("left out", f"{listed(unwanted)}, by {query.table}.{query.key}")
    contents = [each for each in contents if query.wants(each.name)]
    for each in contents:
        note("coordinates", each.system if isinstance(each, Layer) else "")
    return contents


def _contents(path: Path, query: Query) -> list[Content]:
    if path.suffix.lower() == ".gdb":
        raise InputError(f"{path}: this is an Esri geodatabase. {unread.BY_GDAL}")
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"PK"):
        return list(_archive(data, path, query))
    if data.startswith(gdal.SHAPEFILE):
        wanted = {(path.stem + suffix).lower() for suffix in _SIDECARS}
        beside = (each for each in path.parent.iterdir() if each.name.lower() in wanted)
        parts = {each.suffix.lower(): read_bytes(each, MAX_FILE_MB) for each in beside}
        return gdal.shapefile(parts | {".shp": data}, str(path), query)
    if data.startswith(gdal.GEOPACKAGE):
        return gdal.geopackage(snapshot(path, data), str(path), query)
    return _parse(data, str(path), path.suffix.lower(), query)


def _parse(data: bytes, source: str, suffix: str, query: Query) -> list[Content]:
    if data.startswith(b"fgb\x03"):
        return gdal.flatgeobuf(data, source, query)
    if data[6:15] == b"OSMHeader":
        return gdal.openstreetmap(data, source, query)
    unread.refuse_binary(data, source)
    if declared := re.match(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)", data):
        with suppress(LookupError, UnicodeDecodeError):  # Editors often leave a stale one.
            if not declared[1].lower().startswith(b"utf"):
                data = data.decode(declared[1].decode()).encode()
    text = decode(data, source, guess=True)
    if not text or text.isspace():
        raise InputError(f"{source}: it is empty.")
    unread.refuse_text(text, source)
    first = text[:4096].lstrip()[:1] or text.lstrip()[:1]
    if first in ("{", "[", "\x1e") and not re.match(r"\s*\[[A-Za-z]", text):
        return json_content(text, source, query)
    if query.reach:
        query.reach.check_text(text, "", source)
    if first == "<":
        return xml_content(text, source, query)
    if (is_mission := text.lstrip().startswith("QGC WPL")) or suffix == ".fen":
        note("format", "a Mission Planner fence")
        return [(fences.waypoint_fences if is_mission else fences.fen_fence)(text, source)]
    if suffix == ".movements":
        note("format", "BonnMotion movements")
        return [Grid(source, _bonnmotion_rows(text, source))]
    if text.count("\n") > MAX_ROWS:  # Only lines with a digit count, as others may be blank.
        check_row_count(re.subn(r"\d.*\n", "", text)[1], source)
    note("format", "delimited text")
    return [Grid(source, text)]


def _bonnmotion_rows(text: str, source: str) -> Iterator[list[str]]:
    """Each line is one node's waypoints: t x y, or t x y z in a file that begins with #3D."""
    width = 3 + text.startswith("#3D")
    yield ["user", "time", "x (m)", "y (m)"]
    for node, words in enumerate(map(str.split, re.findall(r"(?m)^ *[^#\s].*", text))):
        if len(words) % width:
            raise InputError(f"{source}: BonnMotion's node {node} lacks a part of a waypoint.")
        yield from ([f"node {node}", *words[at : at + 3]] for at in range(0, len(words), width))


def _archive(data: bytes, path: Path, query: Query) -> Iterator[Content]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = (each for each in archive.infolist() if "__MACOSX" not in each.filename)
            files = {each.filename.lower(): each for each in entries}
            is_workbook = "xl/workbook.xml" in files or "content.xml" in files
            counts = (*_MEMBERS, *_SIDECARS, *JOURNALS, "" if is_workbook else _MEMBERS[0])
            size = sum(each.file_size for name, each in files.items() if name.endswith(counts))
            if size > MAX_FILE_MB * 2**20:
                raise InputError(f"{path}: larger than the limit of {MAX_FILE_MB} MB, unpacked.")

            def read(name: str) -> bytes:
                with archive.open(files[name]) as file:  # The size that it claims may be false.
                    return file.read(files[name].file_size + 1)

            if is_workbook:
                yield from workbook({f.filename: read(n) for n, f in files.items()}, str(path))
                return
            for name in (members := _members(list(files), path)):
                source = f"{path} ({(label := clean_name(files[name].filename))})"
                if name.endswith(".shp"):
                    own = (end for end in (".shp", *_SIDECARS) if name[:-4] + end in files)
                    parts = {end: read(name[:-4] + end) for end in own if query.wants(label)}
                    found = gdal.shapefile(parts, source, query) if parts else [Layer(source, [])]
                elif (member := read(name)).startswith(gdal.GEOPACKAGE):
                    journals = {end: read(name + end) for end in JOURNALS if name + end in files}
                    found = gdal.geopackage({"": member} | journals, source, query)
                else:
                    found = _parse(member, source, PurePosixPath(name).suffix, query)
                for content in found:
                    if len(members) > 1 and not content.name:
                        content.name = label
                    yield content
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: this archive can't be unpacked: {error}.") from None


def _members(names: list[str], path: Path) -> list[str]:
    """Tables count only where there is no map, as they are otherwise its notes."""
    if any(name.endswith((".zip", ".kmz")) for name in names):
        raise InputError(f"{path}: it holds another archive. Unpack it.")
    if any(".gdb/" in name for name in names):
        raise InputError(f"{path}: this is an Esri geodatabase. {unread.BY_GDAL}")
    members = [name for name in names if name.endswith(_MEMBERS)]
    if not members:
        raise InputError(f"{path}: this archive holds no {', '.join(_MEMBERS)} file.")
    return [name for name in members if not name.endswith(".csv")] or members
