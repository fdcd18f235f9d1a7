"""Users from a table or a layer of points."""

from uav_env.inputs.account import Account
from uav_env.inputs.file_report import note, span
from uav_env.inputs.maps.properties import texts_in
from uav_env.inputs.tables import finding, placing
from uav_env.inputs.tables.columns import USER_COLUMNS, VELOCITY_COLUMNS
from uav_env.inputs.tables.sheets import Wanted
from uav_env.problem.users import MAX_USERS, User


def read_users(account: Account, range_m: float, have_velocities: bool) -> list[User]:
    """Velocities are read only if the users' mobility model takes them."""
    columns = USER_COLUMNS | VELOCITY_COLUMNS if have_velocities else USER_COLUMNS
    max_rows = 100 * MAX_USERS if account.keys.filter else MAX_USERS
    sheet = finding.sheet_in(account, Wanted(columns, max_rows=max_rows))
    finding.settle(sheet)
    sheet.explain()
    users = []
    for point, row in zip(placing.positions_in(sheet, range_m).tolist(), sheet.rows, strict=True):
        keys = (key for key in ("min_rate", "data_mbit") if sheet.text(row, key))
        facts: dict[str, object] = {key: sheet.number(row, key) for key in keys}
        facts |= {"position": point, "name": next(texts_in(sheet.text(row, "name")), "")}
        if any(sheet.text(row, key) for key in VELOCITY_COLUMNS):
            account.check_named(VELOCITY_COLUMNS, sheet.found, "column")
            facts["velocity_mps"] = [sheet.number(row, key) for key in VELOCITY_COLUMNS]
        users.append(User.parse(facts, f"{account.path}: {sheet.where(row)}"))
    account.used = len(users)
    note("values", f"min_rate is {span([user.min_rate for user in users], 'bps/Hz')}")
    note("result", f"{account.close('user')}.")
    return users
