"""Keys that are set, but belong to a feature that the scenario or family doesn't have.

Such a key is refused where it is given. It is let through where it is only handed down: by the
scenario that `replace` copies, so that a sweep can turn a feature off, or by a stored run.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from uav_env.basics.errors import log_once, toml_line
from uav_env.basics.fields import Table
from uav_env.problem.setting import Setting
from uav_env.problem.users import User

STORED = "stored"  # The origin of a scenario that a run, a training or a dataset holds.

_SITE_FILES = ("zones", "fences", "users", "buildings")
_USER_FILE = ("columns", "user_layer")
_TRACK_FILE = (
    *("max_gap_s", "columns", "layer", "take_off"),
    *("leave_out_short", "time_unit", "day_first"),
)
_BUILDING_FILE = (
    *("building_height_m", "building_height_property", "building_height_unit"),
    *("building_ground_property", "building_filter", "building_layer"),
)


class _Idle(NamedTuple):
    """Some keys of a table that have no effect, and what they would need to have one."""

    table: str
    keys: tuple[str, ...]
    needs: str


def check_used(setting: Setting, origin: object) -> None:
    """Raise `ValueError` if a key of a `Scenario` or a `Family` is set and has no effect.

    Args:
        setting: What is being validated. Data that is handed down to another objective than
            "collect" is taken out of it, as it would read as a demand that the flight must meet.
        origin: The scenario or family that it was made from, `STORED`, or None if it is new.
    """
    _settle_data(setting, origin)
    if origin is STORED:
        return
    for idle in _idle_keys(setting):
        table = getattr(setting, idle.table)
        for key in idle.keys:
            value = getattr(table, key)
            default = type(table).model_fields[key].get_default(call_default_factory=True)
            if value not in (default, _value_in(origin, idle.table, key, default)):
                raise ValueError(f"{idle.table}.{key} has no effect without {idle.needs}")
    _check_files(setting, origin)
    if origin is not None:
        _check_read_once(setting, origin, "site", ("users", *_USER_FILE))
        _check_read_once(setting, origin, "mobility", ("file", *_TRACK_FILE))


def _idle_keys(setting: Setting) -> Iterator[_Idle]:
    channel = setting.channel
    if not channel.shadowing_db:
        yield _Idle("channel", ("shadowing_correlation_s",), "a shadowing_db above 0")
    if not channel.city:
        yield _Idle("channel", ("blocked_loss_db", "prior"), 'model = "buildings" or "gain-map"')
    if not channel.file:
        yield _Idle("channel", ("sha256",), "a gain map")

    if len(setting.ends) == 1:
        yield _Idle("vehicle", ("altitude_step_m",), "a fleet of several UAVs")

    mobility = setting.mobility
    users = _users_of(setting)
    if not mobility.file:
        yield _Idle("mobility", _TRACK_FILE, "a track file, in mobility.file")
    if not mobility.spread_mps:
        yield _Idle("mobility", ("correlation_s",), "a spread_mps above 0")
    if users and all(user.velocity_mps for user in users):
        yield _Idle("mobility", ("speed_mps",), "a user who has no velocity_mps")

    if site := getattr(setting, "site", None):
        if not site.users:
            yield _Idle("site", _USER_FILE, "a user file, in site.users")
        if not site.zones:
            yield _Idle("site", ("zone_layer",), "a zone file, in site.zones")
        if not site.zone_files:
            yield _Idle("site", ("waive",), "a zone file, in site.zones")
        if not site.buildings:
            yield _Idle("site", _BUILDING_FILE, "a file of buildings, in site.buildings")

    zones = _value_in(setting, "random", "zones")
    if zones == 0:
        yield _Idle("random", ("zone_radius_m",), "random.zones above 0")
    if zones == (0, 0):
        yield _Idle("random", ("shapes",), "random.zones above 0")


def _check_files(setting: Setting, origin: object) -> None:
    """An entry of `[files]` needs its file. Flights and logs come later, from the command line."""
    entries = _value_in(setting, "files", "root", {})
    before = _value_in(origin, "files", "root", {})
    named = {"flight", "log"}
    named |= {kind for kind in _SITE_FILES if _value_in(setting, "site", kind)}
    named |= {Path(name).name.lower() for name in _value_in(setting, "site", "zone_files", ())}
    if setting.mobility.file:
        named.add("tracks")
    if setting.channel.file:
        named.add("gains")
    for entry in (entry for entry in entries if entries[entry] != before.get(entry)):
        if entry not in named:
            raise ValueError(f"files.{entry} has no effect, as the scenario names no such file")
        if origin is not None and entry in ("users", "tracks"):
            raise ValueError(
                f"files.{entry} has no effect once the file has been read. Change it in the "
                "scenario file"
            )


def _value_in(setting: object, table: str, key: str, default: object = None) -> Any:
    return getattr(getattr(setting, table, None), key, default)


def _users_of(setting: object) -> tuple[User, ...]:
    """A family has none."""
    return getattr(setting, "users", ())


def _check_read_once(setting: Setting, origin: object, table: str, keys: tuple[str, ...]) -> None:
    """Users and tracks are read with the scenario's file, and a copy doesn't read them again.

    The first of the `keys` names their file.
    """
    if not _value_in(setting, table, keys[0]):
        return
    if _users_of(setting) != _users_of(origin):
        return
    if setting.mobility.tracks != _value_in(origin, "mobility", "tracks"):
        return
    for key in keys:
        if _value_in(setting, table, key) != _value_in(origin, table, key):
            raise ValueError(
                f"{table}.{key} has no effect once the file has been read. Change it in the "
                "scenario file"
            )


def _data_in(setting: object) -> set[float]:
    """The amounts of data that the users have, in Mbit."""
    holders = [setting.random] if hasattr(setting, "random") else _users_of(setting)
    return {getattr(each, "data_mbit", None) or 0.0 for each in holders} - {0.0}


def _settle_data(setting: Setting, origin: object) -> None:
    amounts = _data_in(setting)
    if setting.objective.traits.needs_data or not amounts:
        return
    fault = f'data_mbit has no effect under the objective "{setting.objective.kind}"'
    if origin is STORED:
        log_once(f"warning: a stored scenario's {fault}, so it is left out.")
    elif not amounts <= _data_in(origin):
        advice = f"Remove it, or write {toml_line('objective', 'kind', 'collect')}"
        if _value_in(setting, "site", "users"):
            columns = _value_in(setting, "site", "columns")
            line = toml_line("site", "columns", {**columns, "data_mbit": ""})
            advice += f". To leave out that column of the user file, write {line}"
        raise ValueError(f"{fault}. {advice}")
    # The setting is frozen, but nobody else holds it until its validation ends.
    if hasattr(setting, "random"):
        object.__setattr__(setting, "random", _without_data(setting.random))
    else:
        object.__setattr__(setting, "users", tuple(map(_without_data, _users_of(setting))))


def _without_data(table: Table) -> Table:
    return table.model_copy(update={"data_mbit": None})
