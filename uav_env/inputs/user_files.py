"""Users from a table or a layer of points."""

from pathlib import Path

from uav_env.basics.errors import InputError, counted
from uav_env.inputs.file_report import begin, note, note_extent, span
from uav_env.inputs.formats.query import Query
from uav_env.inputs.projection import Projection
from uav_env.inputs.tables import placing
from uav_env.inputs.tables.columns import USER_COLUMNS
from uav_env.inputs.tables.finding import sheet_in
from uav_env.inputs.tables.sheets import Wanted
from uav_env.inputs.words import clean_name
from uav_env.problem.scenario import MAX_USERS, User
from uav_env.problem.site import Site

_WANTED = Wanted(
    USER_COLUMNS, placing.has_position, placing.WANTED, MAX_USERS, "site", ("name", "lat", "lon")
)
_WITHOUT_DATA = {key: column for key, column in USER_COLUMNS.items() if key != "data_mbit"}


def read_users(path: Path, site: Site, range_m: float) -> list[User]:
    begin("users", path)
    wanted, chosen = _WANTED, dict(site.columns)
    if chosen.get("data_mbit") == "":  # The file also serves a scenario that collects data.
        del chosen["data_mbit"]
        wanted = wanted._replace(columns=_WITHOUT_DATA)
    sheet = sheet_in(path, wanted, chosen, Query("site", "user_layer", site.user_layer))
    if not sheet.rows:
        raise InputError(f"{path}: it holds no users.")
    sheet.explain(placing.unused_keys(sheet))
    points = placing.positions_in(sheet, Projection(site.origin), range_m).tolist()
    users = []
    for point, row in zip(points, sheet.rows, strict=True):
        facts = {"position": point, "name": clean_name(sheet.text(row, "name"))}
        for key in ("min_rate", "data_mbit"):
            if sheet.text(row, key):
                facts[key] = sheet.number(row, key)
        users.append(User.parse(facts, sheet.where(row)))
    note_extent(points)
    note("values", f"min_rate is {span([user.min_rate for user in users], 'bps/Hz')}")
    note("result", f"{counted(len(users), 'user')} read.")
    return users
