"""The public names. The API page summarises their docstrings, and the site shows them whole."""

import inspect
import re
from importlib import import_module
from typing import Any

from docs.tools.markdown import listed, table


def _exported(package: str) -> list[str]:
    """Its functions and then its classes. The page itself describes the few constants."""
    paths = [f"{package}.{name}" for name in import_module(package).__all__]
    return sorted(filter(lambda path: callable(find(path)), paths), key=lambda p: is_class(p))


def find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def is_class(path: str) -> bool:
    return inspect.isclass(find(path))


GROUPS = {
    "uav_env": _exported("uav_env"),
    "environments": [
        "uav_env.env.UavOfdmaEnv",
        "uav_env.vector_env.UavOfdmaVectorEnv",
        "uav_env.fleet_env.FleetEnv",
        "uav_env.observation.layout.ObservationLayout",
        "uav_env.observation.layout.Block",
    ],
    **{package: _exported(package) for package in ("planners", "agents", "uav_bench")},
}
# The methods and properties that are public, beside the attributes that a docstring lists.
MEMBERS = {
    "Scenario": "replace alone frozen blind",
    "Family": "draw replace",
    "FlightSpec": "slots step_m range_m",
    "Objective": "unit",
    "CheckReport": "warnings",
    "Flight": "score feasible violation_details throughput megabits totals trajectories "
    "user_positions serving separation_m power subcarrier_map  fairness energy_j bits_per_joule",
    "UavOfdmaEnv": "scenario flight",
    "FleetEnv": "scenario flight state",
    "Block": "read",
    "PlanResult": "status gap",
    "Board": "rows summary plot latex",
}


# The scenario file's page describes these, so the summary only names them.
FILE_TABLES = "Building Channel Fleet Mobility Radio User VehicleSpec Zone"


def members_of(path: str) -> list[str]:
    return MEMBERS.get(path.rpartition(".")[2], "").split()


def summary_table(group: str) -> str:
    """Each name of the group, with the first sentence of its docstring and its members."""
    rows = []
    file_tables = []
    for path in GROUPS[group]:
        name = path.rpartition(".")[2]
        if name in FILE_TABLES.split():
            file_tables.append(name)
            continue
        text = " ".join(find(path).__doc__.split())
        summary = re.split(r"(?<=\.) ", text)[0]
        if members := members_of(path):
            summary += f" Members: {listed(members)}."
        rows.append([f"`{name}`", summary])
    if file_tables:
        rows.append([listed(file_tables), "The [tables of a scenario file](scenario.md#keys)."])
    return table(["Name", "What it is"], rows)


def with_docstrings(page: str) -> str:
    """The API page as the site shows it, with autodoc's directives in place of each summary."""

    def directives(found: re.Match[str]) -> str:
        lines = []
        for path in GROUPS[found[1]]:
            lines.append(f".. auto{'class' if is_class(path) else 'function'}:: {path}")
            if members := members_of(path):
                lines.append(f"   :members: {', '.join(members)}")
            lines.append("")
        return "\n".join(["```{eval-rst}", *lines, "```"])

    return re.sub(r"<!-- begin (\w+): .*?<!-- end \1 -->", directives, page, flags=re.DOTALL)
