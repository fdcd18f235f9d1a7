"""From what a user names to an `Agent`: shipped, trained here, a function or an SB3 zip."""

import inspect
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from agents.flying import Agent, ChoosingAgent, Env, Policy, fresh_in_each_episode, world_of
from agents.policies.network import network_agent
from agents.policies.saved import BEST, read_network
from agents.policies.sb3_zips import ZipModel
from uav_env import InputError, Scenario
from uav_env.basics.jit import Floats32
from uav_env.basics.user_code import load_function, names_function
from uav_env.env import UavOfdmaEnv

SHIPPED = Path(__file__).parent / "shipped"
Location = str | os.PathLike[str]
AUTO = "auto"  # This agent stands for the shipped one that suits each scenario.


def load_agent(
    source: Location,
    *,
    trust_pickle: bool = False,
    vec_normalize: Location | None = None,
    wrappers: Sequence[Callable[[Any], Any]] = (),
    **options: Any,
) -> Agent:
    """Load a shipped agent, a training run, a function or a Stable-Baselines3 zip.

    Args:
        source: A shipped agent's name, a run's folder or a checkpoint in one, `module:function`,
            `file.py:function`, or the path of a zip. With "auto", `fly` and `uav_bench.compare`
            take the shipped agent that suits each scenario. In place of a function there may be a
            class whose objects are callable. Each episode and each UAV then gets a new object.
        trust_pickle: Whether a zip may be opened. It holds pickles, which can run any code, so the
            default is False.
        vec_normalize: The file of `VecNormalize` statistics, if a zip's model was trained with
            them. The default is None.
        wrappers: The `Agent`'s wrappers, such as those of its training. The default is none.
        **options: Those of its env, such as `shield="arrival"`, and a zip's `frame_stack`. A zip
            that was trained on this package's own actions knows them, but for the shield.

    Returns:
        The `Agent`.

    Raises:
        InputError: If there is no such agent, or its files can't be used. So it is with a zip
            whose action space isn't the env's, or whose statistics are missing.

    Example:
        >>> import agents
        >>> agents.load_agent("generalist").env_options
        {'observation': 'routes'}
    """
    return AgentSource.of(source, trust_pickle, vec_normalize, options).load(wrappers)


class AgentSource(NamedTuple):
    """All that is needed to load an agent, also in a process that runs in another folder."""

    name: str
    location: str
    trust_pickle: bool
    vec_normalize: str | None
    options: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(
        cls, source: Location, trust_pickle: bool, vec_normalize: Location | None, options: Mapping
    ) -> "AgentSource":
        name = location = os.fspath(source)
        if isinstance(source, str) and name.lower() in shipped_agents():
            location = str(SHIPPED / name.lower())
        elif isinstance(source, str) and is_auto(name):
            location = AUTO
        elif os.path.exists(name):
            location = os.path.abspath(name)
        elif file := agent_file(name):
            location = f"{file}:{name.rpartition(':')[2]}"
        statistics = None if vec_normalize is None else os.path.abspath(vec_normalize)
        return cls(name, location, trust_pickle, statistics, tuple(sorted(options.items())))

    def with_options(self, env_options: Mapping[str, Any]) -> "AgentSource":
        """The source of an agent that was loaded from this one, and then given these options."""
        loaded = self.load().env_options
        changed = {key: value for key, value in env_options.items() if value != loaded.get(key)}
        return self._replace(options=tuple(sorted((dict(self.options) | changed).items())))

    def load(self, wrappers: Sequence[Callable[[Any], Any]] = ()) -> Agent:
        name = self.name
        options = dict(self.options)
        path = Path(self.location)
        statistics = Path(self.vec_normalize) if self.vec_normalize else None
        if is_zip(path):
            frames = options.pop("frame_stack", None)
            model = ZipModel(name, path, self.trust_pickle, statistics, frames)
            if not wrappers:  # Those may turn the env's spaces into any others.
                model.check(options)
            agent = Agent(name, model.policy, env_options=model.env_options)
        elif statistics:
            raise InputError(f"{name}: only a Stable-Baselines3 zip takes VecNormalize statistics.")
        elif self.location == AUTO:
            agent = _auto(name)
        elif path.suffix.lower() == ".py" and os.path.exists(path):
            raise InputError(f"{name}: name the function too, as in {name}:policy.")
        elif os.path.exists(path):
            agent = network_agent(name, *read_network(name, path))
        elif names_function(self.location):
            agent = _function(name, self.location)
        else:
            raise InputError(
                f"{name}: no such agent. Give a run folder, module:function, a Stable-Baselines3 "
                f"zip or one of: {', '.join([AUTO, *shipped_agents()])}."
            )
        options = {**agent.env_options, **options}
        return replace(agent, source=self, env_options=options, wrappers=wrappers)


def is_auto(name: str) -> bool:
    """Whether `name` stands for `auto`. A user's own agent of that name goes first."""
    return name.lower() == AUTO and agent_file(name) is None


def is_zip(path: Path) -> bool:
    return os.path.isfile(path) and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path))


def agent_file(source: str) -> Path | None:
    """The file that holds an agent's weights or code, if `source` names one."""
    home = source.rpartition(":")[0]
    folder = SHIPPED / source.lower() if source.lower() in shipped_agents() else Path(source)
    files = (folder / BEST, folder, Path(home), Path(home + ".py"))
    return next((file.absolute() for file in files if os.path.isfile(file)), None)


def shipped_agents() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{BEST}"))


def _auto(name: str) -> Agent:
    def policy(env: Env) -> Policy:
        raise InputError(
            f"{name}: it has no policy of its own, as each shipped agent needs its own kind of "
            "env. Use agents.fly, whose result names the agent that flew, and load that one."
        )

    shipped = cache(load_agent)
    return ChoosingAgent(name, policy, choose=lambda scenario: shipped(suited_agent(scenario)))


def _function(name: str, source: str) -> Agent:
    found = load_function(source)

    def policy(env: Env) -> Policy:
        function = found
        if isinstance(found, type):
            function = fresh_in_each_episode(env, lambda: _instance_for(found, env))

        def act(observation: Floats32) -> ArrayLike:
            try:
                return function(observation)
            except Exception as error:
                raise InputError(
                    f"{name}: failed on an observation of {observation.shape[-1]} numbers: "
                    f"{type(error).__name__}: {error}"
                ) from error

        return act

    return Agent(name, policy)


def suited_agent(scenario: Scenario) -> str:
    """The name of the shipped agent for `scenario`. `benchmarks.shipped_agents` tests it.

    No agent trained on a mixture of features. They are therefore taken in the order of what an
    agent loses by being blind to them.
    """
    traits = scenario.objective.traits
    is_fleet = len(scenario.ends) > 1
    problems = {  # On these, the shipped agents can lose to `straight`.
        "the energy efficiency": traits.is_per_joule,
        f"a fleet under {scenario.objective.kind}": is_fleet and not traits.is_separable,
        "a fleet with a battery": is_fleet and scenario.counts_energy,
    }
    if untrained := next(filter(problems.get, problems), None):
        raise InputError(
            f"{scenario.name}: auto has no agent for this, as none trained on {untrained}. Train "
            "one with `python train.py --scenario FILE --out runs/mine`, where FILE is this "
            "scenario or a family of such, and fly it with --agent runs/mine."
        )
    if not traits.is_separable:
        return "pretrained-fair"
    if is_fleet:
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


def _has_routes(scenario: Scenario) -> bool:
    """Whether the env can show routes. It can't for a `[fleet]`, or past its limit of corners."""
    try:
        UavOfdmaEnv(scenario, shield=False, observation="routes")
    except InputError:
        return False
    return True


def _instance_for(kind: Callable[..., Policy], env: Env) -> Policy:
    """An object of a user's class. It is given `scenario` and `layout`, if it asks for them.

    The scenario is what a planning function gets, so it holds nothing that is hidden or to come.
    """
    offered = {
        "scenario": lambda: world_of(env).scenario(0).frozen().replace(),
        "layout": lambda: world_of(env).layout,
    }
    asked = inspect.signature(kind).parameters
    return kind(**{name: make() for name, make in offered.items() if name in asked})
