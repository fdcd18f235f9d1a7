"""Opening a zone file, whose format is told from its content."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from uav_env.basics.errors import InputError
from uav_env.basics.files import decode, read_bytes
from uav_env.inputs.json_zones import json_zones
from uav_env.inputs.kml_zones import kml_zones
from uav_env.inputs.map_zone import MapZone, clean_name

MAX_FILE_MB = 128  # Unpacked.
_MEMBERS = (".kml", ".json", ".geojson", ".plan")


def read_zones(path: Path) -> list[MapZone]:
    data = read_bytes(path, MAX_FILE_MB)
    parts = _unpacked(data, path) if data.startswith(b"PK") else [(data, str(path))]
    return [zone for content, source in parts for zone in _parse(content, source)]


def _parse(data: bytes, source: str) -> list[MapZone]:
    if declared := re.match(rb"\s*<\?xml[^>]{0,99}encoding=[\"']([\w-]+)", data):
        with suppress(LookupError, UnicodeDecodeError):  # Editors often leave a stale one.
            if not declared[1].lower().startswith(b"utf"):
                data = data.decode(declared[1].decode()).encode()
    text = decode(data, source, guess=True)
    first = text.lstrip()[:1]
    if first not in ("<", "{", "["):
        raise InputError(
            f"{source}: not ED-269, ED-318, GeoJSON, KML, KMZ or a QGroundControl plan."
        )
    return kml_zones(text, source) if first == "<" else json_zones(text, source)


def _unpacked(data: bytes, path: Path) -> Iterator[tuple[bytes, str]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [
                each for each in archive.infolist() if not each.filename.startswith("__MACOSX")
            ]
            if any(each.filename.lower().endswith((".zip", ".kmz")) for each in files):
                raise InputError(f"{path}: it holds another archive. Unpack it.")
            members = [each for each in files if each.filename.lower().endswith(_MEMBERS)]
            if not members:
                raise InputError(f"{path}: this archive holds no {', '.join(_MEMBERS)} file.")
            if sum(each.file_size for each in members) > MAX_FILE_MB * 2**20:
                raise InputError(f"{path}: larger than the limit of {MAX_FILE_MB} MB, unpacked.")
            for member in members:
                with archive.open(member) as file:  # No more than it claims, as that may be false.
                    yield file.read(member.file_size + 1), f"{path} ({clean_name(member.filename)})"
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: this archive can't be unpacked: {error}.") from None
