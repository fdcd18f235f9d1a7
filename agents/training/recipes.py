"""Tuned hyperparameters, and a run's settings as they are saved."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from uav_env import Family, InputError, Scenario
from uav_env.basics.errors import suggest
from uav_env.basics.fields import Count, Table
from uav_env.observation.layout import groups_of
from uav_env.problem.family import WideFamily
from uav_env.simulation.options import Shield

ALGORITHMS = ("ppo", "sac", "td3", "dqn")
FORMAT = 1
Values = dict[str, Any]  # Hyperparameters, by name.
TrainingSet = list[Scenario | Family]  # They are alike in their observations and actions.

# The first keys are ours. The rest go to Stable-Baselines3, whose other arguments may be set too.
_COMMON = {"width": 48, "layers": [128, 128], "violation_penalty": 1.0, "threads": 1}
OWN_KEYS = (
    *_COMMON,
    *("num_envs", "log_std_init", "action_noise", "overspeed_penalty", "routes", "plan_values"),
    *("scheduling", "belief", "teacher_flights", "teacher_gap", "evaluation_layouts"),
)
_OFF_POLICY = {
    "width": 24,
    "layers": [64, 64],
    "num_envs": 32,
    "learning_rate": 1e-3,
    "gamma": 0.99,
    "n_steps": 4,
    "tau": 0.02,
    "batch_size": 256,
    "buffer_size": 100_000,
    "learning_starts": 3200,
    "gradient_steps": 2,
}
# An actor that learns as often as its critic runs into the corners of the action box.
_TD3 = {"policy_delay": 8, "action_noise": 0.15, "overspeed_penalty": 0.2}
_DQN = {"tau": 1.0, "target_update_interval": 3200, "train_freq": 1, "exploration_final_eps": 0.02}
_DEFAULTS: dict[str, Values] = {
    "ppo": {
        "num_envs": 128,
        "log_std_init": -1.0,
        "learning_rate": 1e-3,
        "gamma": 1.0,
        "gae_lambda": 0.9,
        "n_steps": 50,
        "batch_size": 800,
        "n_epochs": 4,
    },
    "sac": _OFF_POLICY | {"ent_coef": "auto_0.02"},
    "td3": _OFF_POLICY | _TD3 | {"target_policy_noise": 0.1},
    "dqn": _OFF_POLICY | _DQN,
}
_COUNTS = (
    *("num_envs", "threads", "n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq"),
    *("teacher_flights", "evaluation_layouts"),
)
_PPO_ON_A_FAMILY = {"num_envs": 512, "batch_size": 1600, "n_epochs": 2}
# A long run needs the low learning rate and the entropy bonus, or its policy falls apart.
_PPO_ON_ROUTES = {
    "log_std_init": -1.7,
    "learning_rate": 4e-4,
    "gamma": 0.995,
    "gae_lambda": 0.7,
    "ent_coef": 0.003,
    "n_steps": 32,
    "batch_size": 2048,
    "violation_penalty": 3.0,
    "overspeed_penalty": 0.01,
}
_PPO_SCHEDULING = {"scheduling": True, "width": 64, "log_std_init": -1.5, "learning_rate": 5e-4}
# A step with a belief is slow, so the network is small and learns from short rollouts.
_PPO_WITH_BELIEF = {
    "belief": True,
    "width": 32,
    "layers": [32],
    "num_envs": 64,
    "n_steps": 60,
    "batch_size": 480,
    "n_epochs": 4,
    "gae_lambda": 0.7,
}
_TEACHER = {"teacher_flights": 256, "teacher_gap": 0.5}


class Settings(Table):
    """The content of `run.json`: all that is needed to repeat a run."""

    format: int = FORMAT
    algo: Literal["ppo", "sac", "td3", "dqn"]
    seed: Annotated[Count, Field(ge=0, lt=2**32)]
    steps: Annotated[Count, Field(ge=1)]
    shield: Shield
    teacher: str | None = None  # The planner that is imitated first.
    hyperparameters: Values
    scenario: dict[str, Any] | list[dict[str, Any]]
    command: str
    versions: dict[str, str]


def is_wide(sources: TrainingSet) -> bool:
    return any(isinstance(source, WideFamily) for source in sources)


def varies(sources: TrainingSet) -> bool:
    """Whether episodes differ."""
    source, *others = sources
    return bool(others) or isinstance(source, Family) or (source.is_random and source.seed is None)


def default_steps(algo: str, sources: TrainingSet, values: Values) -> int:
    source = sources[0]
    if values.get("belief"):
        return 600_000 if varies(sources) else 100_000
    if is_wide(sources) and algo == "ppo":
        return 32_000_000
    # Every optional block but the dynamics adds a skill that takes long to learn.
    is_harder = set(groups_of(source)) - {"dynamics"}
    if varies(sources) and is_harder and algo == "ppo":
        return 12_000_000
    if varies(sources):
        return 2_000_000 if algo == "ppo" else 1_000_000
    return 600_000 if algo == "ppo" else 300_000


def _choice_recipe(algo: str, sources: TrainingSet, given: Values, is_taught: bool) -> Values:
    """The recipe of an agent that schedules or keeps a belief, if this one is to."""
    source, *others = sources
    is_plain_ppo = algo == "ppo" and not source.fleet and not given.get("routes")
    can_schedule = is_plain_ppo and not source.objective.traits.is_separable
    can_believe = is_plain_ppo and source.objective.is_sum_rate and source.has_blockage
    can_believe = can_believe and not others
    needs_belief = is_taught or not source.channel.known
    by_default = can_believe and needs_belief and not source.counts_energy
    if given.get("belief") and not can_believe:
        raise InputError(
            "belief=true is for ppo and one UAV in a city, with no routes. It learns "
            "one city's sum rate, so it takes no list."
        )
    if given.get("scheduling") and not can_schedule:
        raise InputError("scheduling=true is for ppo, one UAV and a fair objective or collect.")
    if given.get("belief", by_default):
        return _PPO_WITH_BELIEF
    return _PPO_SCHEDULING if given.get("scheduling", can_schedule and is_taught) else {}


def hyperparameters(
    algo: str, sources: TrainingSet, given: Values, accepted: list[str], teacher: str | None
) -> Values:
    """`accepted` are the further keys that the algorithm takes."""
    source, *others = sources
    values = _COMMON | _DEFAULTS[algo]
    if algo == "ppo" and varies(sources):
        values |= _PPO_ON_A_FAMILY
    if given.get("routes", is_wide(sources)):
        if source.fleet or not source.objective.is_sum_rate:
            raise InputError("routes=true is for one UAV and the sum rate. Leave it out here.")
        values |= {"routes": True, "plan_values": True}
        if algo == "ppo":
            values |= _PPO_ON_ROUTES
    values |= _choice_recipe(algo, sources, values | given, teacher is not None)
    if teacher is not None:
        has_routes = (values | given).get("routes") or is_wide(sources)
        if algo != "ppo" or has_routes or others:
            raise InputError("--teacher needs --algo ppo, and no routes=true, wide family or list.")
        values |= _TEACHER
    if all(each.forgives_outages for each in sources):
        values["violation_penalty"] = 0.0
    known = [*values, "routes", "scheduling", "belief", "evaluation_layouts", *accepted]
    for key, value in given.items():
        if key not in known:
            advice = suggest(key, list(dict.fromkeys(known)))
            raise InputError(f"{algo} has no hyperparameter {key!r}. {advice}")
        values[key] = _checked(algo, key, value)
    idle = {
        "evaluation_layouts": (not varies(sources), "this scenario's episodes are all alike"),
        "teacher_gap": (teacher != "global", "only the teacher global stops at a gap"),
        "log_std_init": (values.get("belief"), "an agent with a belief chooses among fixed moves"),
    }
    for key, (is_idle, reason) in idle.items():
        if is_idle and key in given:
            raise InputError(f"--set {key} has no effect here, as {reason}. Leave it out.")
    return values


def _checked(algo: str, key: str, value: object) -> object:
    if key == "layers" or (key == "ent_coef" and algo == "sac"):
        return value
    if value is None and key not in _COUNTS:
        return None
    least = -math.inf if key in ("log_std_init", "target_entropy", "gradient_steps") else 0
    if not isinstance(value, int | float) or not least <= value < math.inf:
        raise InputError(f"{key} must be a number, and not negative (got {value!r}).")
    if key not in _COUNTS:
        return value
    if value < 1 or value % 1:
        raise InputError(f"{key} must be a whole number, 1 or more (got {value!r}).")
    return int(value)
