"""The reference tables, made from the code. `python -m docs.tools.tables` writes them."""

import argparse
import inspect
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import uav_env
from docs.tools import api
from docs.tools.markdown import DOCS, listed, table, with_parts
from planners.registry import FOR_FLEETS, PLANNERS
from uav_bench.cli import flags, train
from uav_env.basics.fields import Table
from uav_env.basics.files import write_text
from uav_env.channel.models import CityPrior
from uav_env.observation.layout import BLOCKS
from uav_env.problem import support
from uav_env.problem.family import RandomLayout, WideLayout
from uav_env.problem.file_keys import KINDS, SHORT_FORMS, FileKeys
from uav_env.problem.site import Site

TABLES: dict[str, type[Table]] = {
    "top level": uav_env.Scenario,
    "flight": uav_env.FlightSpec,
    "radio": uav_env.Radio,
    "objective": uav_env.Objective,
    "vehicle": uav_env.VehicleSpec,
    "users": uav_env.User,
    "zones": uav_env.Zone,
    "channel": uav_env.Channel,
    "channel.prior": CityPrior,
    "mobility": uav_env.Mobility,
    "buildings": uav_env.Building,
    "fleet": uav_env.Fleet,
    "site": Site,
    "files": FileKeys,
    "random": RandomLayout,
    "wide random": WideLayout,
}
# The readers fill these keys in, so nobody writes them.
FILLED_IN = ("source", "sha256", "reading", "building_reading")
# A column gives the default, and the page or the key's name gives the unit.
_SAID_ELSEWHERE = re.compile(
    r" (The default is ([^,]*|\(.*\))|By default (it is empty|there (is|are) none))\.$"
    r"|,? (as \(x, y\) )?in (metres|seconds|dB|m/s)(?=\.)"
    r"| A (polygon|circle) has none\."
    r"| \(the default\)"
)
# These short forms mean just what their keys in `[files]` do. The others say more.
_ONLY_SHORT = {
    (owner, key): f"`{kind}.{path}`"
    for (kind, path), (owner, key) in SHORT_FORMS.items()
    if path in ("layer", "columns", "filter", "day_first")
}
_LINKED = {
    ("objective", "kind"): "One of [the objectives](../model.md#objectives).",
    ("mobility", "model"): "A [built-in model](../model.md#moving-users) or a registered one.",
}
_ROWS = {
    "users": "K",
    "zones": "M",
    "goals": "(K + 1)",
    "neighbours": "(U - 1)",
}
_PRESENT = {
    None: "Always",
    "dynamics": "If users move, links fade, or the path loss has a curve of its own",
    "line_of_sight": "Among buildings or on a gain map, if they are known",
    "links": "In its place, if they are hidden",
    "progress": "Under `max-min`, `proportional-fair` or `collect`",
    "battery": "With a battery, or under `energy-efficiency`",
    "routes": 'With `observation="routes"`',
    "fleet": "In a fleet",
}


def attributes(model: type) -> dict[str, str]:
    """The text for each name under "Attributes:" in the docstring of `model`."""
    section = inspect.cleandoc(model.__doc__ or "").partition("Attributes:\n")[2].split("\n\n")[0]
    items = re.findall(r"^    (\w[\w, ]*): (.*(?:\n        .*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for names, text in items for name in names.split(", ")}


def _as_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value)


def keys_table(name: str) -> str:
    model = TABLES[name]
    meanings = attributes(model)
    rows = []
    # The docstring's order is the one to read in, while a class lists its inherited keys first.
    order = {key: n for n, key in enumerate(meanings)}
    for key, field in sorted(model.model_fields.items(), key=lambda item: order.get(item[0], 0)):
        if key in FILLED_IN or (model is uav_env.Scenario and key in TABLES):
            continue
        if (name, key) in _ONLY_SHORT:
            continue
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        shown = "" if default in (None, (), {}, "") else f"`{_as_toml(default)}`"
        meaning = _LINKED.get((name, key)) or _SAID_ELSEWHERE.sub("", meanings[key])
        rows.append([f"`{key}`", "required" if field.is_required() else shown, meaning])
    return table(["Key", "Default", "Meaning"], rows)


def short_forms_table() -> str:
    """The keys that `keys_table` leaves out, each beside its full form in `[files]`."""
    rows = [[f"`{owner}.{key}`", full] for (owner, key), full in _ONLY_SHORT.items()]
    return table(["Key", "Stands for"], rows)


def kinds_table() -> str:
    """What each entry of `[files]` takes, beside the keys that all but a gain map take."""
    shared = set.intersection(*({*kind.keys.split()} for kind in KINDS.values() if kind.columns))
    positions = {"lat", "lon", "x", "y", "position"}
    rows = []
    for kind in dict.fromkeys(KINDS.values()):
        names = (name for name in KINDS if KINDS[name] == kind)
        own = (key for key in kind.keys.split() if key not in shared)
        columns = (column for column in kind.columns.split() if column not in positions)
        cells = names, own, columns, kind.units.split(), kind.accept.split()
        rows.append([", ".join(f"`{word}`" for word in cell) for cell in cells])
    return table(["Entry", "Further keys", "Further `columns`", "`units`", "`accept`"], rows)


def refused_table() -> str:
    pairs = [*support.REFUSED, *((support.FLEET, option) for option in support.NOT_FOR_FLEETS)]
    others = listed(name for name in PLANNERS if name not in FOR_FLEETS)
    pairs.append((support.FLEET, f"the planners {others}, if it has more than one UAV"))

    def shown(feature: str) -> str:
        return (
            f"`{feature}`"
            if re.search("=|--", feature)
            else re.sub(r"\[\w+\]", r"`\g<0>`", feature)
        )

    firsts = dict.fromkeys(first for first, _ in pairs)
    rows = [[shown(a), "; ".join(shown(b) for first, b in pairs if first == a)] for a in firsts]
    return table(["Feature", "Is refused together with"], rows)


def blocks_table() -> str:
    """The blocks that are present together share a row."""
    rows = []
    for group, run in itertools.groupby(BLOCKS.items(), lambda block: block[1][0]):
        shapes = []
        for name, (_, entries, kind) in run:
            shape = f"{_ROWS[kind]} \\times {len(entries)}" if kind else len(entries)
            shapes.append(f"[`{name}`](#{name}) (${shape}$)")
        rows.append([", ".join(shapes), _PRESENT[group]])
    return table(["Blocks, with their shapes", "Present"], rows)


def entries_table(entries: Any) -> str:
    """Neighbouring entries that share one meaning share a row, and so do an x and its y."""
    meanings: list[str] = []
    for name in entries._fields:
        meaning = getattr(type(entries), name).__doc__
        meanings.append(meanings[-1] if meaning == "The same for y." else meaning)
    rows = []
    for meaning, run in itertools.groupby(enumerate(entries._fields), lambda e: meanings[e[0]]):
        indices, names = zip(*run, strict=True)
        ends = (0, -1) if len(names) > 1 else (0,)
        joint = ", " if len(names) == 2 else " to "
        places = joint.join(str(indices[n]) for n in ends)
        shown = joint.join(f"`{names[n]}`" for n in ends)
        rows.append(
            [places, shown, re.sub(r"\bx\b", "x and y", meaning) if joint == ", " else meaning]
        )
    return table(["Index", "Entry", "Meaning"], rows)


def flag_tables(parser: argparse.ArgumentParser) -> Iterator[str]:
    """A table for each group of flags in `--help`."""
    for group in parser._action_groups:
        rows = []
        for action in (
            each for each in group._group_actions if each.dest not in ("help", "version")
        ):
            choices = action.choices and "{" + ",".join(action.choices) + "}"
            value = action.metavar or choices or action.dest.upper()
            forms: dict[Any, str] = {0: "", "+": f" {value} ...", "?": f" [{value}]"}
            usage = action.option_strings[0] + forms.get(action.nargs, f" {value}")
            rows.append([f"`{usage}`", re.sub(r"--[\w-]+", r"`\g<0>`", action.help or "")])
        if rows:
            yield table([str(group.title).capitalize(), "Meaning"], rows)


def generated() -> dict[str, dict[str, str]]:
    """For each page of the reference, its generated parts by name."""
    return {
        "scenario.md": {name: keys_table(name) for name in TABLES}
        | {"refused": refused_table(), "kinds": kinds_table(), "short forms": short_forms_table()},
        "observation.md": {name: entries_table(block[1]) for name, block in BLOCKS.items()}
        | {"blocks": blocks_table()},
        "command-line.md": {
            "evaluate": "\n\n".join(flag_tables(flags.parser())),
            "train": "\n\n".join(flag_tables(train.parser())),
        },
        "api.md": {group: api.summary_table(group) for group in api.GROUPS},
    }


if __name__ == "__main__":
    for name, parts in generated().items():
        page = DOCS / "reference" / name
        write_text(page, with_parts(page, parts))
