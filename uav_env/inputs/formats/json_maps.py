"""GeoJSON and its relatives: ED-269, ED-318, openAIP, Esri JSON and QGroundControl plans."""

from typing import Any

from uav_env.basics.errors import InputError, log
from uav_env.basics.files import parse_json
from uav_env.inputs.formats.containers import esri_json
from uav_env.inputs.formats.content import Grid, Json, Layer
from uav_env.inputs.formats.crs import to_degrees
from uav_env.inputs.formats.fences import plan_fences

_LISTS = ("features", "uaszonelist", "items")


def json_content(text: str, source: str) -> list[Grid | Layer]:
    data = parse_json(
        text, source, object_pairs_hook=lambda pairs: {k.strip().lower(): v for k, v in pairs}
    )
    if isinstance(data, list):
        return [Layer(source, data)]
    if "geofence" in data or str(data.get("filetype")).lower() == "plan":
        return [plan_fences(data, source)]
    key = next((key for key in _LISTS if isinstance(data.get(key), list)), None)
    if key is None and not data.keys() & {"geometry", "coordinates", "geometries"}:
        raise InputError(
            f"{source}: not ED-269, ED-318, GeoJSON, Esri JSON or a QGroundControl plan."
        )
    features = data[key] if key else [data if "geometry" in data else {"geometry": data}]
    if _is_one_page(data, len(features)):
        log.warning(
            "warning: %s is one page of a longer answer, so some zones are missing.", source
        )
    if any(isinstance(each, dict) and "attributes" in each for each in features[:1]):
        return esri_json(text, source)
    facts = {k: v for k, v in data.items() if k != key} if key else {}
    layer = Layer(source, features, facts)
    return [to_degrees(layer, _named(data["crs"])) if data.get("crs") else layer]


def _is_one_page(data: Json, count: int) -> bool:
    total = data.get("totalcount") or data.get("numbermatched")
    extra = data["properties"] if isinstance(data.get("properties"), dict) else data
    return extra.get("exceededtransferlimit") is True or (isinstance(total, int) and total > count)


def _named(crs: Any) -> str:
    """GeoJSON once allowed a link here, which is never followed."""
    facts = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(facts, dict):
        return str(crs)
    return str(facts.get("name") or (f"EPSG:{facts['code']}" if "code" in facts else "a link"))
