"""From a preset's name or a TOML file to a scenario that stands alone, in metres."""

import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import create_model

from uav_env.airspace.shapes import REPAIRED
from uav_env.basics.errors import InputError, log, repeats_hidden, suggest, toml_line
from uav_env.basics.fields import Table
from uav_env.basics.files import parsing, read_text
from uav_env.basics.memory import collector_paused
from uav_env.channel.line_of_sight import indoors
from uav_env.inputs.account import Account, account_of, begin, listed
from uav_env.inputs.buildings import read_buildings
from uav_env.inputs.gain_maps import check_gains, map_file
from uav_env.inputs.tables.placing import far_m
from uav_env.inputs.user_files import read_tracks, read_users
from uav_env.inputs.zones.selection import select_zones
from uav_env.mobility.models import Mobility
from uav_env.problem.family import Family, WideFamily
from uav_env.problem.flight_spec import FlightSpec
from uav_env.problem.presets import PRESETS
from uav_env.problem.scenario import Scenario, link_reach_m
from uav_env.problem.site import LatLon, Reading, Site
from uav_env.problem.suites import SUITES, is_suite, suite
from uav_env.problem.unused_keys import STORED

MAX_FILE_MB = 4
_DUMPED = {"name", "flight", "radio", "mobility", "channel", "allow_outages", "objective"}
Source = str | os.PathLike[str] | Scenario | Family | dict[str, Any]
Sources = Source | Sequence[Source]
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

Data = dict[str, Any]
_POSITION_KEYS = ("start", "end", "position", "center", "polygon", "holes", "area")
_FLIGHT_FAR_M = 500_000.0
_SPARE = 1.1  # Zones and buildings are kept for a slightly longer flight too.


def load_scenario(source: Source, seed: int = 0, episode: int = 0) -> Scenario:
    """Make a `Scenario` from a preset or a file.

    Args:
        source: A preset's name, a suite's member such as "suite-v1/0", the path of a TOML file, a
            `Scenario` or a `Family`, or the dict that its `model_dump` gives.
        seed: Chooses the sequence of episodes, for a family or for random movement or fading. The
            default is 0.
        episode: The place in that sequence, counted from 0. The default is 0.

    Returns:
        The scenario, with everything that is random drawn.

    Raises:
        InputError: If the source is unknown, can't be read or is invalid.

    Example:
        >>> import uav_env
        >>> len(uav_env.load_scenario("paper-multi").users)
        5
        >>> uav_env.load_scenario("random", seed=3, episode=1).name
        'random-3-1'
    """
    loaded = load(source)
    return loaded.draw(seed, episode) if isinstance(loaded, Family) else loaded.drawn(seed, episode)


def load_family(source: Source) -> Family:
    """Make a `Family` from a preset or a file, to change it or to draw from it.

    Args:
        source: A family's name, the path of a TOML file with a `[random]` table, or a `Family`.

    Returns:
        The family, from which nothing is drawn yet.

    Raises:
        InputError: If the source is unknown or invalid, or is one scenario.

    Example:
        >>> import uav_env
        >>> len(uav_env.load_family("random").replace(users=8).draw(seed=1).users)
        8
    """
    if not isinstance(family := load(source), Family):
        raise InputError(f"{family.name} is one scenario, with no [random]. Use load_scenario.")
    return family


def listed_sources(sources: Sources) -> list[Any]:
    """The items of a list, or else the one source. A suite's name is put in lower case."""
    is_list = isinstance(sources, Sequence) and not isinstance(sources, str)
    items: Any = sources if is_list else [sources]
    if not items:
        raise InputError("There is no scenario to fly.")
    return [each.lower() if is_suite(each) else each for each in items]


def load_all(sources: Sources) -> list[Scenario | Family]:
    """`load` for one source or a list of them, in which a suite stands for all its members."""
    loaded: list[Scenario | Family] = []
    for each in listed_sources(sources):
        loaded += [member.scenario for member in suite(each)] if is_suite(each) else [load(each)]
    return loaded


def load(source: Source) -> Scenario | Family:
    """As `load_scenario`, but a family stays a family."""
    if isinstance(source, Scenario | Family):
        return source
    if isinstance(source, dict):
        # A dataset or an env's spec holds a whole dump, and a dict that was typed is seldom whole.
        origin = STORED if source.keys() >= _DUMPED else None
        return from_data(source, "The scenario", origin)
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"A scenario is a preset's name, a path or a Scenario, not {kind}.")
    path = Path(source)
    if isinstance(source, str):
        if source.lower() in PRESETS:
            return PRESETS[source.lower()]
        name, _, number = source.lower().partition("/")
        if name in SUITES and not os.path.isfile(source):
            members = suite(name)
            if not (number.isdecimal() and len(number) < 9 and int(number) < len(members)):
                last = f"{name}/{len(members) - 1}"
                raise InputError(f"{name} holds many scenarios. Name one, from {name}/0 to {last}.")
            return members[int(number)].scenario
        if not os.path.exists(source) and not path.suffix:
            hint = suggest(source, [*PRESETS, *SUITES])
            raise InputError(f"{source!r} is no preset and no file. {hint}")
    return _read(path)


@collector_paused()
def _read(path: Path) -> Scenario | Family:
    with parsing(path, "not valid TOML", ValueError):
        data = {"name": path.stem[:200]} | _lowered(tomllib.loads(read_text(path, MAX_FILE_MB)))
    if "random" in data and data.keys() & {"users", "zones", "buildings"}:
        cause = "[random] draws the users and zones, and random.city the buildings"
        raise InputError(f"{path}: {cause}. Remove it, or them.")
    loaded = from_data(_with_files(data, path), path, origin=None)
    if isinstance(loaded, Scenario):
        warn_of_doubts(loaded, path)
    for number, zone in enumerate(getattr(loaded, "zones", ()), 1):
        if zone.crosses_itself and not zone.source:
            log.warning("warning: %s: zone %s %s", path, zone.label(number), REPAIRED)
    return loaded


def warn_of_doubts(scenario: Scenario, source: object) -> None:
    """What is allowed, but is more often a slip."""
    if file := scenario.channel.file:
        account = account_of("gains", Path(file), scenario)
        check_gains(scenario, map_file(scenario.channel), account)
    begin("scenario", source)
    city = scenario.channel.city
    doubt = ""
    if scenario.buildings and not city:
        line = toml_line("channel", "model", "buildings")
        doubt = f"its buildings block no links. Change that {line}"
    elif city == "buildings" and not scenario.buildings:
        doubt = "there are no buildings in reach, so no link is blocked."
    elif city == "buildings":
        inside = indoors(scenario.user_table(), scenario.town.building_index)
        if numbers := listed(str(k + 1) for k in inside.nonzero()[0]):
            doubt = f"users who are inside a building or on its wall are always blocked: {numbers}."
    if doubt:
        log.warning("warning: %s: %s", source, doubt)


def from_data(data: object, source: object, origin: str | None = STORED) -> Scenario | Family:
    """The inverse of `model_dump`. With an `origin` of None, the data is checked as new input."""
    tables = {key.lower(): value for key, value in data.items()} if isinstance(data, dict) else {}
    if "random" not in tables:
        return Scenario.parse(data, source, origin)
    is_wide = isinstance(tables["random"], dict) and "kind" in map(str.lower, tables["random"])
    return (WideFamily if is_wide else Family).parse(data, source, origin)


@cache
def _alone(key: str) -> type[Table]:
    field = Scenario.model_fields[key]
    definitions: Data = {key: (field.annotation, field)}
    return create_model(key, __base__=Table, **definitions)


def _table(key: str, data: Data, source: object) -> Any:
    """One table, validated before the scenario is whole, as reading the files depends on it."""
    return getattr(_alone(key).parse({key: data[key]} if key in data else {}, source), key)


def _with_files(data: Data, path: Path) -> Data:
    """For the content of the scenario file `path`. What was read, kept and left out is logged."""
    channel, mobility = (_lowered(data.get(key)) for key in ("channel", "mobility"))
    if isinstance(channel.get("file"), str):
        data["channel"] = {"model": "gain-map"} | channel | {"file": _beside(path, channel["file"])}
    if "random" in data:
        return data
    if not isinstance(data.setdefault("users", []), list):
        raise InputError(f"{path}: users: must be a list. In TOML, write [[users]] above each.")
    if site := _table("site", data, path):
        site = _with_full_paths(site, path)
        flight = _to_metres(data, site, path)
        if site.users:
            keys = _table("files", data, path).keys_of("users", site)
            account = Account("users", Path(site.users), keys, site.projection)
            model = Mobility.model_construct(model=str(mobility.get("model")).lower())
            data["users"] += map(dict, read_users(account, flight.range_m, model.has_velocities))
        data = _with_zones(data, site, flight, path)
    if isinstance(mobility.get("file"), str):
        data = _with_tracks(data, _lowered(data["mobility"]), path)
    return _with_buildings(data, path) if site else data


def _with_full_paths(site: Site, path: Path) -> Site:
    changes: Data = {"reading": None, "building_reading": None}
    for key in ("zones", "fences"):
        changes[key] = tuple(_beside(path, name) for name in getattr(site, key))
    for key in ("users", "buildings"):
        changes[key] = getattr(site, key) and _beside(path, getattr(site, key))
    return site.model_copy(update=changes)


@repeats_hidden()
def _refresh(data: Data, name: str) -> Data:
    """After a change. Map files are read again if other zones or buildings may now matter."""
    site = _table("site", data, name)
    flight = _to_metres(data, site, name)
    if not site.covers(flight, _table("files", data, name)):
        data = _with_zones(data, site, flight, name)
    return _with_buildings(data, name)


Site.reread = _refresh


def named_files(scenario: Scenario) -> set[str]:
    """Each is absolute, but for the tracks, which are as the scenario file spelled them."""
    names = [scenario.mobility.file, scenario.channel.file]
    if site := scenario.site:
        names += [*site.zone_files, site.users, site.buildings]
    return {name for name in names if name}


def _with_zones(data: Data, site: Site, flight: FlightSpec, source: object) -> Data:
    files = _table("files", data, source)
    reach_m = _SPARE * flight.range_m
    zones, report = select_zones(site, files, flight, reach_m, source)
    own = [zone for zone in _table("zones", data, source) if not zone.source]
    reading = Reading(conditions=site.conditions(flight, files), reach_m=reach_m, report=(*report,))
    return data | {"site": site.model_copy(update={"reading": reading}), "zones": own + zones}


def _with_buildings(data: Data, source: object) -> Data:
    """Read `site.buildings`, unless that is done. The users must be complete by now."""
    site = _table("site", data, source)
    if not (site.buildings or site.building_reading):
        return data
    flight = _covering_flight(data, source)
    files = _table("files", data, source)
    users = _table("users", data, source)
    reach_m = link_reach_m(flight, _table("mobility", data, source), users)
    if site.covers_links(flight, files, reach_m):
        return data
    buildings = [each for each in _table("buildings", data, source) if not each.source]
    reading = None
    if site.buildings:
        keys = files.keys_of("buildings", site)
        account = Account("buildings", Path(site.buildings), keys, site.projection, flight.start)
        account.reach_m = _SPARE * reach_m + site.margin_m
        read, report = read_buildings(account, site.building_height_m)
        log.warning("%s", "\n".join(report))
        buildings += read
        conditions = site.building_conditions(flight, files)
        reading = Reading(conditions=conditions, reach_m=_SPARE * reach_m, report=tuple(report))
    site = site.model_copy(update={"building_reading": reading})
    return data | {"site": site, "buildings": buildings}


def _with_tracks(data: Data, mobility: Data, path: Path) -> Data:
    """A track moves the user of its name, or else adds one."""
    if mobility.get("tracks"):
        raise InputError(f"{path}: mobility: give file or tracks, and not both.")
    mobility.setdefault("model", "tracks")
    # A track stands in for those of the file, so that the other keys are checked first.
    stand_in = [{"user": "", "points": [[0, 0, 0], [1, 0, 0]]}]
    given = Mobility.parse(mobility | {"tracks": stand_in}, f"{path}: mobility")
    projection = data["site"].projection if "site" in data else None
    keys = _table("files", data, path).keys_of("tracks", given)
    account = Account("tracks", Path(_beside(path, mobility["file"])), keys, projection)
    tracks, added = read_tracks(account, _table("flight", data, path), given.leave_out_short)
    users = [_lowered(user) or user for user in data["users"]]
    named = {str(user.get("name")): user for user in users if isinstance(user, dict)}
    for user in added:
        if user["name"] in named:
            named[user["name"]]["position"] = user["position"]
        else:
            users.append(user)
    return data | {"mobility": mobility | {"tracks": tracks}, "users": users}


def _covering_flight(data: Data, source: object) -> FlightSpec:
    flight: FlightSpec = _table("flight", data, source)
    fleet = _table("fleet", data, source)
    return fleet.covering(flight) if fleet else flight


def _lowered(table: object) -> Data:
    """Keys that would collide, and what is no table, are left for validation to refuse."""
    given = table if isinstance(table, dict) else {}
    return {key if key.lower() in given else key.lower(): value for key, value in given.items()}


def _beside(path: Path, name: str) -> str:
    """A file that the scenario at `path` names, as it may have been typed on Windows."""
    if "://" in name or "\0" in name:
        raise InputError(f"{path}: {name!r} is no file name, and a URL is never opened.")
    return os.path.abspath(path.parent / os.path.expanduser(name.replace("\\", "/")))


def _to_metres(data: Data, site: Site, source: object) -> FlightSpec:
    """Convert the positions in `data` that are in degrees, and return the covering flight."""
    projection = site.projection

    def convert(value: object, where: str, far: float, is_position: bool = False) -> object:
        if isinstance(value, list) or (isinstance(value, tuple) and not is_position):
            return [convert(v, f"{where}[{n}]", far, is_position) for n, v in enumerate(value, 1)]
        if not isinstance(value, Mapping) or where.lower().endswith(".columns"):
            return value
        if is_position:
            return projection.place(LatLon.parse(value, where), far, where)
        items = value.items()
        return {k: convert(v, f"{where}.{k}", far, k.lower() in _POSITION_KEYS) for k, v in items}

    for key in data.keys() & {"flight", "fleet", "zones", "buildings", "mobility"}:
        data[key] = convert(data[key], f"{source}: {key}", _FLIGHT_FAR_M)
    flight = _covering_flight(data, source)
    data["users"] = convert(data["users"], f"{source}: users", far_m(flight.range_m))
    return flight
