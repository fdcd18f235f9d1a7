"""One zone near a known origin, written in each format that a site may use."""

import io
import re
import zipfile

import numpy as np
import pyproj

from uav_env.inputs.account import Account
from uav_env.inputs.formats.opening import open_file
from uav_env.inputs.maps import counted_features
from uav_env.problem.file_keys import FileKeys
from uav_env.problem.site import LatLon, Projection

LON, LAT = 10.0, 50.0
GEOD = pyproj.Geod(ellps="WGS84")


def at(x, y):
    """By geodesics, which the package doesn't use."""
    return list(GEOD.fwd(LON, LAT, np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2])


CORNERS = [(300, 300), (500, 300), (500, 600), (300, 600), (300, 300)]
RING = [at(*corner) for corner in CORNERS]
HOLE = [at(*corner) for corner in [(350, 350), (450, 350), (350, 450), (350, 350)]]
POLYGON = {"type": "Polygon", "coordinates": [RING]}


def ed269(shape=POLYGON, zone=None, **volume):
    limits = {"lowerLimit": 0, "lowerVerticalReference": "AGL", "upperLimit": 150}
    limits |= {"upperVerticalReference": "AGL", "uomDimensions": "M", "horizontalProjection": shape}
    facts = {"identifier": "Z1", "name": "Depot", "restriction": "PROHIBITED"} | (zone or {})
    return {"features": [facts | {"geometry": [limits | volume]}]}


def geojson(geometry=POLYGON, **properties):
    feature = {
        "type": "Feature",
        "geometry": geometry,
        "properties": {"name": "Depot"} | properties,
    }
    return {"type": "FeatureCollection", "features": [feature]}


def kml(*rings, extra=""):
    tags = ["outerBoundaryIs"] + ["innerBoundaryIs"] * 9
    texts = [" ".join(f"{x}, {y},0" for x, y in ring) for ring in rings]
    body = "".join(
        f"<{tag}><LinearRing><coordinates>{text}</coordinates></LinearRing></{tag}>"
        for tag, text in zip(tags, texts, strict=False)
    )
    shape = f"<MultiGeometry><Polygon>{body}</Polygon></MultiGeometry>"
    mark = f"<Placemark><name>Depot</name>{shape}</Placemark>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{mark}{extra}</Folder></kml>'


def offered(message):
    """The lines that `message` offers for the scenario file, each with its table."""
    return re.findall(r"under (\[\w+\]): (.*)", message)


def pasted(path, message, which=0):
    """Puts one of those lines into the scenario at `path`, in place of any line for its key."""
    table, line = offered(message)[which]
    key = re.escape(line.partition(" = ")[0])
    text = re.sub(rf"(?m)^{key} *=.*", "", path.read_text())
    path.write_text(
        text.replace(table, f"{table}\n{line}") if table in text else f"{text}\n{table}\n{line}"
    )
    return path


def features_of(path):
    """A map's features in degrees, as read for a site at the usual origin."""
    account = Account("zones", path, FileKeys(), Projection(LatLon(lat=LAT, lon=LON)))
    return counted_features(open_file(account), "zone", account)


def zipped(name, text):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return data.getvalue()
