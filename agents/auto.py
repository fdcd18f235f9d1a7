"""The agent `auto`, which stands for the shipped agent that suits each scenario."""

from uav_env import InputError, Scenario
from uav_env.env import UavOfdmaEnv

AUTO = "auto"


def suited_agent(scenario: Scenario) -> str:
    """The name of the shipped agent for `scenario`. `benchmarks.shipped_agents` tests it.

    No agent trained on a mixture of features. They are therefore taken in the order of what an
    agent loses by being blind to them.

    Raises:
        InputError: If no shipped agent trained on such a problem.
    """
    if untrained := _untrained_problem(scenario):
        raise InputError(
            f"{scenario.name}: auto has no agent for this, as none trained on {untrained}. Train "
            "one with `python train.py --scenario FILE --out runs/mine`, where FILE is this "
            "scenario or a family of such, and fly it with --agent runs/mine."
        )
    if not scenario.objective.traits.is_separable:
        return "pretrained-fair"
    if len(scenario.ends) > 1:
        return "pretrained-fleet"
    # A belief agent's search goes round walls, so it needs no routes.
    if scenario.has_blockage and not scenario.fleet:
        return "pretrained-city-v2" if scenario.channel.known else "pretrained-hidden"
    # Only an agent that follows routes gets round walls and concave zones.
    has_polygons = any(zone.polygon for zone in scenario.zones + scenario.town.towers)
    if has_polygons and _has_routes(scenario):
        return "generalist"
    if scenario.counts_energy:
        return "pretrained-energy"
    if scenario.channel.city and scenario.channel.known:
        return "pretrained-city"
    if scenario.channel.has_curve:
        return "pretrained-dynamic"
    return "generalist" if _has_routes(scenario) else "pretrained"


def _untrained_problem(scenario: Scenario) -> str | None:
    """The problem's name, if it is one on which the shipped agents can lose to `straight`."""
    traits = scenario.objective.traits
    if traits.is_per_joule:
        return "the energy efficiency"
    if len(scenario.ends) > 1 and not traits.is_separable:
        return f"a fleet under {scenario.objective.kind}"
    if len(scenario.ends) > 1 and scenario.counts_energy:
        return "a fleet with a battery"
    return None


def _has_routes(scenario: Scenario) -> bool:
    """Whether the env can show routes. It can't for a `[fleet]`, or past its limit of corners."""
    try:
        UavOfdmaEnv(scenario, shield=False, observation="routes")
    except InputError:
        return False
    return True
