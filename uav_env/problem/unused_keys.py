"""Keys that are set, but belong to a feature that the scenario or family doesn't have.

Such a key is refused where it is given. It is let through where it is only handed down: by the
scenario that `replace` copies, so that a sweep can turn a feature off, or by a stored run.
"""

from pathlib import Path
from typing import Any

from uav_env.basics.errors import log_once, toml_line
from uav_env.problem.file_keys import SHORT_FORMS
from uav_env.problem.setting import Setting

STORED = "stored"  # The origin of a scenario that a run, a training or a dataset holds.


def _short_forms(kind: str) -> list[str]:
    return [".".join(form) for (owner, _), form in SHORT_FORMS.items() if owner == kind]


_USER_FILE = _short_forms("users")
_TRACK_FILE = [*_short_forms("tracks"), "mobility.leave_out_short"]
_BUILDING_FILE = ["site.building_height_m", *_short_forms("buildings")]
# For each kind of file, the key that names it. Flights and logs come from the command line.
_NAMED_BY = {kind: f"site.{kind}" for kind in ("zones", "fences", "users", "buildings")}
_NAMED_BY |= {"tracks": "mobility.file", "gains": "channel.file"}
_READ_ONCE = "has no effect once the file has been read. Change it in the scenario file"


def check_used(setting: Setting, origin: object) -> None:
    """`origin` is the scenario or family that `setting` was made from, `STORED`, or None."""
    _settle_data(setting, origin)
    if origin is STORED:
        return
    for keys, is_met, need in _needs(setting):
        if not is_met and (given := [key for key in keys if _is_given(key, setting, origin)]):
            raise ValueError(f"{given[0]} has no effect without {need}")
    _check_files(setting, origin)


def _needs(setting: Setting) -> list[tuple[list[str], object, str]]:
    """Some keys, whether the setting has what they need, and what that is."""
    channel = setting.channel
    mobility = setting.mobility
    users = getattr(setting, "users", ())
    has_speed = not (users and all(user.velocity_mps for user in users))
    has_zones = _value("random.zones", setting) not in (0, (0, 0))
    city_models = 'model = "buildings" or "gain-map"'
    return [
        (["channel.shadowing_correlation_s"], channel.shadowing_db, "a shadowing_db above 0"),
        (["channel.blocked_loss_db", "channel.prior"], channel.city, city_models),
        (["channel.sha256"], channel.file, "a gain map"),
        (["vehicle.altitude_step_m"], len(setting.ends) > 1, "a fleet of several UAVs"),
        (_TRACK_FILE, mobility.file, "a track file, in mobility.file"),
        (["mobility.correlation_s"], mobility.spread_mps, "a spread_mps above 0"),
        (["mobility.speed_mps"], has_speed, "a user who has no velocity_mps"),
        (_USER_FILE, _value("site.users", setting), "a user file, in site.users"),
        (["site.zone_layer"], _value("site.zones", setting), "a zone file, in site.zones"),
        (["site.waive"], _value("site.zone_files", setting), "a zone file, in site.zones"),
        (_BUILDING_FILE, _value("site.buildings", setting), "a file, in site.buildings"),
        (["random.zone_radius_m", "random.shapes"], has_zones, "random.zones above 0"),
    ]


def _value(key: str, setting: object) -> Any:
    """That of a dotted key. It is None if there is no such table, or no such key in it."""
    table, name = key.split(".")
    return getattr(getattr(setting, table, None), name, None)


def _is_given(key: str, setting: Setting, origin: object) -> bool:
    """Whether its value is neither the default nor handed down."""
    if (value := _value(key, setting)) in (None, _value(key, origin)):
        return False
    table, name = key.split(".")
    field = type(getattr(setting, table)).model_fields[name]
    return bool(value != field.get_default(call_default_factory=True))


def _check_files(setting: Setting, origin: object) -> None:
    """An entry of `[files]` needs its file, and a copy doesn't read users and tracks again."""
    named = {"flight", "log", *(kind for kind, key in _NAMED_BY.items() if _value(key, setting))}
    named |= {Path(name).name.lower() for name in _value("site.zone_files", setting) or ()}
    before = _value("files.root", origin) or {}
    for entry, keys in (_value("files.root", setting) or {}).items():
        if keys != before.get(entry) and entry not in named:
            raise ValueError(f"files.{entry} has no effect, as the scenario names no such file")
        if keys != before.get(entry) and origin and entry in ("users", "tracks"):
            raise ValueError(f"files.{entry} {_READ_ONCE}")
    has_same_users = origin and getattr(setting, "users", ()) == getattr(origin, "users", ())
    if has_same_users and setting.mobility.tracks == _value("mobility.tracks", origin):
        for file, others in (("site.users", _USER_FILE), ("mobility.file", _TRACK_FILE)):
            for key in (file, *others):
                if _value(file, setting) and _value(key, setting) != _value(key, origin):
                    raise ValueError(f"{key} {_READ_ONCE}")


def _data_in(setting: object) -> set[float]:
    """The amounts of data that the users have, in Mbit."""
    amounts = (user.data_mbit for user in getattr(setting, "users", ()))
    return {_value("random.data_mbit", setting), *amounts} - {None}


def _settle_data(setting: Setting, origin: object) -> None:
    """Data that is handed down to another objective is taken out, as it would read as a demand."""
    amounts = _data_in(setting)
    if setting.objective.traits.needs_data or not amounts:
        return
    fault = f'data_mbit has no effect under the objective "{setting.objective.kind}"'
    if origin is STORED:
        log_once(f"warning: a stored scenario's {fault}, so it is left out.")
    elif not amounts <= _data_in(origin):
        advice = f"Remove it, or write {toml_line('objective', 'kind', 'collect')}"
        if _value("site.users", setting):
            line = toml_line("site", "columns", _value("site.columns", setting) | {"data_mbit": ""})
            advice += f". To leave out that column of the user file, write {line}"
        raise ValueError(f"{fault}. {advice}")
    # The setting is frozen, but nobody else holds it until its validation ends.
    no_data = {"data_mbit": None}
    if hasattr(setting, "random"):
        object.__setattr__(setting, "random", setting.random.model_copy(update=no_data))
    else:
        users = (user.model_copy(update=no_data) for user in getattr(setting, "users", ()))
        object.__setattr__(setting, "users", tuple(users))
