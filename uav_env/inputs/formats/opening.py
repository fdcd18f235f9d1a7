"""The one way in for users, tracks and zones. A file's format is told from its content."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from uav_env.basics.errors import InputError
from uav_env.basics.files import decode, read_bytes
from uav_env.inputs.formats import containers, fences, unread
from uav_env.inputs.formats.content import MAX_FILE_MB, Grid, Layer
from uav_env.inputs.formats.json_maps import json_content
from uav_env.inputs.formats.sqlite_journals import JOURNALS, snapshot
from uav_env.inputs.formats.xml_maps import xml_content
from uav_env.inputs.words import clean_name

_MEMBERS = (".kml", ".json", ".geojson", ".plan", ".gpx", ".gpkg", ".shp", ".csv")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
Content = Grid | Layer


def open_file(path: Path) -> list[Content]:
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"PK"):
        return list(_archive(data, path))
    if data.startswith(containers.SHAPEFILE):
        wanted = {(path.stem + suffix).lower() for suffix in _SIDECARS}
        beside = (each for each in path.parent.iterdir() if each.name.lower() in wanted)
        parts = {each.suffix.lower(): read_bytes(each, MAX_FILE_MB) for each in beside}
        return containers.shapefile(parts | {".shp": data}, str(path))
    if data.startswith(containers.GEOPACKAGE):
        return containers.geopackage(snapshot(path, data), str(path))
    return _parse(data, str(path), path.suffix.lower())


def _parse(data: bytes, source: str, suffix: str) -> list[Content]:
    unread.refuse_binary(data, source)
    if declared := re.match(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)", data):
        with suppress(LookupError, UnicodeDecodeError):  # Editors often leave a stale one.
            if not declared[1].lower().startswith(b"utf"):
                data = data.decode(declared[1].decode()).encode()
    text = decode(data, source, guess=True)
    unread.refuse_text(text, source)
    first = text[:4096].lstrip()[:1] or text.lstrip()[:1]
    if first == "<":
        return xml_content(text, source)
    if first in ("{", "[") and not re.match(r"\s*\[[A-Za-z]", text):
        return json_content(text, source)
    if text.lstrip().startswith("QGC WPL"):
        return [fences.waypoint_fences(text, source)]
    return [fences.fen_fence(text, source) if suffix == ".fen" else Grid(source, text)]


def _archive(data: bytes, path: Path) -> Iterator[Content]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            listed = (each for each in archive.infolist() if "__MACOSX" not in each.filename)
            files = {each.filename.lower(): each for each in listed}
            is_workbook = "xl/workbook.xml" in files or "content.xml" in files
            counts = (*_MEMBERS, *_SIDECARS, *JOURNALS, "" if is_workbook else _MEMBERS[0])
            size = sum(each.file_size for name, each in files.items() if name.endswith(counts))
            if size > MAX_FILE_MB * 2**20:
                raise InputError(f"{path}: larger than the limit of {MAX_FILE_MB} MB, unpacked.")

            def read(name: str) -> bytes:
                with archive.open(
                    files[name]
                ) as file:  # No more than it claims: that may be false.
                    return file.read(files[name].file_size + 1)

            if is_workbook:
                yield from containers.workbook(
                    {f.filename: read(n) for n, f in files.items()}, str(path)
                )
                return
            for name in _members(list(files), path):
                source = f"{path} ({clean_name(files[name].filename)})"
                if name.endswith(".shp"):
                    own = (end for end in (".shp", *_SIDECARS) if name[:-4] + end in files)
                    yield from containers.shapefile({e: read(name[:-4] + e) for e in own}, source)
                elif (member := read(name)).startswith(containers.GEOPACKAGE):
                    journals = {end: read(name + end) for end in JOURNALS if name + end in files}
                    yield from containers.geopackage({"": member} | journals, source)
                else:
                    yield from _parse(member, source, PurePosixPath(name).suffix)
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
