"""The `[files]` table, which says how to read a file that leaves something open."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, RootModel, StrictBool, model_validator

from uav_env.basics.errors import InputError, suggest
from uav_env.basics.fields import ByName, Column, Moment, Name, Number, Positive, Table, Texts


class FileKeys(Table):
    """How to read one kind of file. Every key is optional.

    Attributes:
        layer: The layers, sheets or archive members to read.
        columns: Which column or property is what, by its name or its number from 1, as in
            `columns.lat = "Breite"`. An empty name says that the file has no such column.
        units: The unit of a column or property that states none, as in `units.time = "us"`. A
            height's may name its datum, as in `"ft AMSL"`.
        frame: What the coordinates are: a code such as `"EPSG:25832"`, `"lat-lon"` for degrees with
            the latitude first, or `"enu"` or `"ned"` for the scenario's metres with east or north
            first. It replaces what the file states.
        filter: The values that a feature or row must have to be used, as in
            `filter.use = ["house", "hall"]`. `"*"` is any value, and `"!shed"` any but that one.
        no_data: The values that mean "no fix" or "unknown", as in `no_data.lat = -999`.
        waive: The names of features or rows to leave out, such as `"Old mast"` or `"row 7"`.
        outlines: Whether open lines, and points that share a name, are the outlines of areas.
        accept: The doubts that you have checked and accept, as in `accept.datum = true`.
        day_first: Whether dates put the day before the month.
        take_off: The file's time at which the first slot begins.
        max_gap_s: The longest interval between two fixes to bridge with a straight line.
        tolerance_m: A flight's first and last positions count as its start and its end if they are
            this near to them.
    """

    layer: Texts = ()
    columns: ByName[Column | tuple[Name, ...]] = Field(default_factory=dict)
    units: ByName[Name] = Field(default_factory=dict)
    frame: Name | None = None
    filter: ByName[Texts] | None = None
    no_data: ByName[Texts] = Field(default_factory=dict)
    waive: Texts = ()
    outlines: StrictBool | None = None
    accept: dict[str, StrictBool] = Field(default_factory=dict)
    day_first: StrictBool | None = None
    take_off: Moment = None
    max_gap_s: Positive | None = None
    tolerance_m: Annotated[Number, Field(gt=0, le=1)] | None = None


class Kind(NamedTuple):
    """What one kind of file takes. Each field is a list of words."""

    keys: str
    columns: str = ""
    units: str = ""
    accept: str = ""


_ANY = "layer columns units frame filter no_data waive accept"
_TIMED = f"{_ANY} day_first take_off max_gap_s"
_PLACE = "lat lon x y position"
_FLOWN_UNITS = "position time altitude"
_DOUBTS = "incomplete datum merged_cells"
_ROW_DOUBTS = f"{_DOUBTS} totals"
_ZONES = Kind(
    f"{_ANY} outlines",
    f"{_PLACE} name radius buffer floor ceiling",
    "position radius buffer floor ceiling",
    f"{_DOUBTS} empty fence_heights",
)
KINDS = {
    "zones": _ZONES,
    "fences": _ZONES,
    "buildings": Kind(
        f"{_ANY} outlines",
        f"{_PLACE} name height ground levels",
        "position height",
        f"{_DOUBTS} empty unused_numbers odd_heights guessed_masts large_areas",
    ),
    "users": Kind(_ANY, f"{_PLACE} name min_rate data_mbit vx vy", "position", _ROW_DOUBTS),
    "tracks": Kind(_TIMED, f"{_PLACE} user time date fix min_rate", "position time", _ROW_DOUBTS),
    "log": Kind(_TIMED, f"{_PLACE} uav time date fix altitude", _FLOWN_UNITS, _ROW_DOUBTS),
    "flight": Kind(
        f"{_ANY} day_first tolerance_m",
        f"{_PLACE} uav time slot altitude",
        _FLOWN_UNITS,
        f"{_ROW_DOUBTS} unknown_columns",
    ),
    "gains": Kind("accept", accept="level peaks coverage"),
}
# The table that names a file has a key of its own for what is most often said of it.
SHORT_FORMS = {
    ("zones", "layer"): ("site", "zone_layer"),
    ("zones", "waive"): ("site", "waive"),
    ("users", "layer"): ("site", "user_layer"),
    ("users", "columns"): ("site", "columns"),
    ("buildings", "layer"): ("site", "building_layer"),
    ("buildings", "filter"): ("site", "building_filter"),
    ("buildings", "columns.height"): ("site", "building_height_property"),
    ("buildings", "columns.ground"): ("site", "building_ground_property"),
    ("buildings", "units.height"): ("site", "building_height_unit"),
    ("tracks", "layer"): ("mobility", "layer"),
    ("tracks", "columns"): ("mobility", "columns"),
    ("tracks", "units.time"): ("mobility", "time_unit"),
    ("tracks", "day_first"): ("mobility", "day_first"),
    ("tracks", "take_off"): ("mobility", "take_off"),
    ("tracks", "max_gap_s"): ("mobility", "max_gap_s"),
}


class Files(RootModel[ByName[FileKeys]], frozen=True):
    """The `FileKeys` of each kind of file, or of one file of zones or fences by its name."""

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _known(self) -> Self:
        for entry, keys in self.root.items():
            if entry not in KINDS and "." not in entry:
                raise ValueError(f"unknown kind of file {entry!r}. {suggest(entry, KINDS)}")
            _check_keys(keys, KINDS.get(entry, _ZONES), entry)
        return self

    def choices(self, *entries: str) -> list[dict[str, Any]]:
        """What these entries set that can change what is read. To accept a doubt does not."""
        given = ((entry, self._given(entry)) for entry in entries)
        return [{entry: {key: g[key]}} for entry, g in given for key in g if key != "accept"]

    def _given(self, entry: str) -> dict[str, Any]:
        return self.root.get(entry.lower(), FileKeys()).model_dump(exclude_defaults=True)

    def keys_of(self, kind: str, table: Table | None = None, name: str = "") -> FileKeys:
        """All that is said of the file `name`, here and by the short forms in its `table`."""
        merged: dict[str, Any] = {}
        for entry in (kind, name):
            _merge(merged, self._given(entry), f"files.{kind}")
        own = table.model_dump(exclude_defaults=True, exclude={"tracks"}) if table else {}
        for (owner, path), (_, key) in SHORT_FORMS.items():
            if owner == kind and key in own:
                outer, _, inner = path.partition(".")
                _merge(merged, {outer: {inner: own[key]} if inner else own[key]}, f"files.{kind}")
        keys = FileKeys.parse(merged, kind)
        _check_keys(keys, KINDS[kind], kind)
        return keys


def _check_keys(keys: FileKeys, kind: Kind, entry: str) -> None:
    given = keys.model_dump(exclude_defaults=True)
    for key in given.keys() - kind.keys.split():
        raise InputError(f"{entry}.{key} has no effect on this kind of file")
    for key in ("columns", "units", "accept"):
        known = getattr(kind, key).split()
        for name in given.get(key, {}).keys() - known:
            raise InputError(f"{entry}.{key}: unknown key {name!r}. {suggest(name, known)}")
    for role, choice in keys.columns.items():
        if isinstance(choice, tuple) and role != "height":
            raise InputError(f"{entry}.columns.{role} must be one name or one number")


def _merge(merged: dict[str, Any], more: Mapping[str, Any], path: str) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            _merge(merged.setdefault(key, {}), value, f"{path}.{key}")
        elif key == "waive":
            merged[key] = (*merged.get(key, ()), *value)
        elif merged.setdefault(key, value) != value:
            raise InputError(f"{path}.{key} is given twice, with different values. Keep one.")
