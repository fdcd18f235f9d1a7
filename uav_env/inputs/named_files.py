"""The files that a scenario was made from, as far as it remembers them."""

from uav_env.problem.scenario import Scenario


def named_files(scenario: Scenario) -> set[str]:
    """Each is absolute, but for the tracks, which are as the scenario file spelled them."""
    names = [scenario.mobility.file, scenario.channel.file]
    if site := scenario.site:
        names += [*site.zones, site.users, site.buildings]
    return {name for name in names if name}
