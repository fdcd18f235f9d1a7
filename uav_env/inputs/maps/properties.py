"""A feature's properties and names, however its format nests or packs them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from uav_env.inputs.account import Account
from uav_env.inputs.formats.content import MAX_NESTING, TOO_DEEP, Json
from uav_env.inputs.words import clean_name

NAME_KEYS = (
    *("name", "title", "facility", "identifier", "ident", "designator"),
    *("id", "global_id", "faa_id", "@id", "osm_id", "osm_way_id"),
)
_WHOLE = re.compile(r"name|title|.*(authority|applicability|radius|buffer|diameter).*")
_PACKED_TAG = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')  # How GDAL exports OpenStreetMap.
_TABLE_ROW = re.compile(r"(?i)<t[dh]>([^<]+)</t[dh]>\s*<td>([^<]*)</td>")  # How ArcGIS exports KML.


def flattened(properties: Json, depth: int = 0) -> Json:
    """Groups such as ED-318's `verticalLayer` are merged in. A value with its unit stays whole."""
    if depth > MAX_NESTING:
        raise ValueError(TOO_DEEP)
    inner: Json = {}
    plain = dict(properties)
    for key, value in properties.items():
        if type(value) is dict and "value" not in value and not _WHOLE.fullmatch(key):
            inner = flattened(plain.pop(key), depth + 1) | inner
        elif key == "other_tags":
            inner |= {tag.lower(): text for tag, text in _PACKED_TAG.findall(str(plain.pop(key)))}
        elif key == "description":
            inner |= {tag.strip().lower(): text for tag, text in _TABLE_ROW.findall(str(value))}
    if not inner:
        return plain
    return inner | {k: value for k, value in plain.items() if value is not None or k not in inner}


def chosen_keys(account: Account, role: str) -> tuple[str, ...]:
    """The properties that the key `columns` names for this role."""
    choice = account.keys.columns.get(role, "")
    names = choice if isinstance(choice, tuple) else (choice,)
    return tuple(str(name).strip().lower() for name in names if name)


def given(facts: Json) -> Json:
    """Those that aren't blank."""
    return {key: value for key, value in facts.items() if value not in (None, "", [], {})}


def texts_in(name: object) -> Iterator[str]:
    """A name may be a table of languages, or ED-318's list of {text, lang}, even as JSON text."""
    if isinstance(name, str) and name[:1] in ("{", "["):
        with suppress(ValueError, RecursionError):
            name = json.loads(name)
    for item in name if isinstance(name, list) else [name]:
        texts = [item]
        if isinstance(item, dict):
            texts = [item["text"]] if "text" in item else list(item.values())
        yield from filter(None, (clean_name(text) for text in texts if text is not None))
