"""Users from CSV or GeoJSON."""

from pathlib import Path
from typing import Any

from uav_env.basics.errors import InputError
from uav_env.basics.files import decode, read_bytes
from uav_env.inputs import placing
from uav_env.inputs.json_zones import features_in, parse_map
from uav_env.inputs.map_zone import clean_name, positions
from uav_env.inputs.projection import Projection
from uav_env.inputs.sheets import POSITION_COLUMNS, Column, Sheet, match_columns
from uav_env.inputs.zone_files import MAX_FILE_MB
from uav_env.problem.scenario import MAX_USERS, User

MIN_RATE_COLUMN = Column(("minrate", "minimumrate", "rmin", "rate"), ("", "bpshz", "bitshz"))
_FACTS = {
    "name": Column(("name", "username", "user", "label", "userid", "id")),
    "min_rate": MIN_RATE_COLUMN,
}


def read_users(path: Path, projection: Projection, range_m: float) -> list[User]:
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive. Save the users as CSV.")
    text = decode(data, path, guess=True)
    users = (_from_geojson if text.lstrip().startswith("{") else _from_csv)(
        text, path, projection, range_m
    )
    if not users:
        raise InputError(f"{path}: it holds no users.")
    return users


def _user(position: Any, name: Any, min_rate: Any, where: str) -> User:
    rate = {} if min_rate in (None, "") else {"min_rate": min_rate}
    return User.parse(
        {"position": position, "name": clean_name("" if name is None else name)} | rate, where
    )


def _from_csv(text: str, path: Path, projection: Projection, range_m: float) -> list[User]:
    sheet = Sheet(
        text, path, POSITION_COLUMNS | _FACTS, placing.has_position, placing.WANTED, MAX_USERS
    )
    points = placing.positions_in(sheet, projection, range_m).tolist()
    return [
        _user(
            point,
            row.get("name"),
            row.get("min_rate") and sheet.number(line, row, "min_rate"),
            f"{path}: row {line}",
        )
        for point, (line, row) in zip(points, sheet.rows, strict=True)
    ]


def _from_geojson(text: str, path: Path, projection: Projection, range_m: float) -> list[User]:
    users: list[User] = []
    for number, feature in enumerate(features_in(parse_map(text, path)) or [], 1):
        where = f"{path}: feature {number}"
        try:
            geometry, facts = feature["geometry"], feature.get("properties") or {}
            points = {"point": [geometry["coordinates"]], "multipoint": geometry["coordinates"]}[
                geometry["type"].lower()
            ]
            values = list(facts.values())
        except (AttributeError, TypeError, KeyError):
            raise InputError(f"{where}: a user must be a Point or a MultiPoint.") from None
        found = {key: values[i] for key, i in match_columns(list(facts), _FACTS, where).items()}
        for lon, lat in positions(points, where):
            if len(users) == MAX_USERS:
                raise InputError(f"{path}: more users than the limit of {MAX_USERS:,}.")
            position = projection.place(lon, lat, placing.far_m(range_m), where)
            users.append(_user(position, found.get("name"), found.get("min_rate"), where))
    return users
