"""What an agent is, and its flight, which is scored in the same way as a planner's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import cycle
from typing import Any, cast

import gymnasium as gym
from numpy.typing import ArrayLike

from planners import PlanResult
from planners.baselines import no_shielded_route
from uav_env import InputError, Scenario, load_scenario, score
from uav_env.basics import clock
from uav_env.basics.errors import NoRouteError, suggest
from uav_env.basics.jit import Floats32
from uav_env.env import UavOfdmaEnv
from uav_env.inputs.loading import Source
from uav_env.observation.uav import HEADER
from uav_env.simulation.options import EnvOptions, Shield
from uav_env.simulation.world import World
from uav_env.vector_env import UavOfdmaVectorEnv

Policy = Callable[[Floats32], Any]  # The env checks what it returns.
Env = gym.Env | gym.vector.VectorEnv


@dataclass(frozen=True)
class Agent:
    """A policy with a name, which `fly` and `uav_bench.compare` can run.

    Attributes:
        name: Its label in tables and messages.
        policy: `policy(env)` gives the function from that env's observations to actions. It raises
            `InputError` if the agent can't read them.
        source: How another process can load it again. `load_agent` sets it. The default is None.
        env_options: The arguments that its env needs, such as `observation`. The default is none.
        wrappers: Functions from an env to an env, which are applied in order before `policy(env)`.
            A fleet's env is a vector env of one copy. The default is none.

    Example:
        >>> import agents
        >>> north = agents.Agent("north", lambda env: lambda observation: [0.0, 1.0])
        >>> agents.fly("paper-single", north).status
        'feasible'
    """

    name: str
    policy: Callable[[Env], Policy]
    source: Any = None
    env_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    wrappers: Sequence[Callable[[Any], Any]] = field(default=(), hash=False)

    def for_scenario(self, scenario: Scenario) -> "Agent":
        """The agent that flies a scenario.

        Args:
            scenario: The one to fly.

        Returns:
            This agent, or for "auto", the shipped one that it chooses.
        """
        return self

    def env_for(self, scenario: Scenario, **env_options: Any) -> Env:
        """Make the env that this agent flies in. A fleet's is a vector env, which needs no extra.

        Args:
            scenario: The one to fly.
            **env_options: Those of `gym.make`. They override the agent's own.

        Returns:
            The env, inside the agent's wrappers.
        """
        options = {**self.env_options, **env_options}
        known = *EnvOptions._fields, "render_mode"
        for key in options.keys() - known:
            raise InputError(f"{self.name}: the env has no option {key!r}. {suggest(key, known)}")
        kind = partial(UavOfdmaVectorEnv, 1) if scenario.fleet else UavOfdmaEnv
        try:
            env = kind(scenario, **options)
        except NoRouteError:
            raise
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        return reduce(lambda inner, wrapper: wrapper(inner), self.wrappers, env)


@dataclass(frozen=True, kw_only=True)
class ChoosingAgent(Agent):
    """An agent that lets another one fly: the one that `choose` gives for the scenario."""

    choose: Callable[[Scenario], Agent]

    def for_scenario(self, scenario: Scenario) -> Agent:
        chosen = self.choose(scenario)
        options = {**chosen.env_options, **self.env_options}
        return replace(chosen, env_options=options, wrappers=self.wrappers)


def fly(scenario: Source, agent: Agent | Policy, **env_options: Any) -> PlanResult:
    """Play one episode, and score it.

    In a fleet, the one agent flies every UAV, each from its own observation. The score is that of
    the path with the best allocation, as for a planner, unless the agent set the weights itself.
    What the episode earned in the env is the result's `flown_score`.

    Args:
        scenario: A preset's name, a file or a `Scenario`. A family gives its first draw.
        agent: An `Agent`, or a function from an observation to an action (2,).
        **env_options: Those of `gym.make`, such as `shield=False`. They override the agent's own.

    Returns:
        A `planners.PlanResult`. Its `flight` is None if the shield finds no route to the end.

    Example:
        >>> import agents
        >>> result = agents.fly("paper-single", lambda observation: [0.0, 1.0])
        >>> result.flight.trajectory.shape
        (51, 2)
    """
    if not (isinstance(agent, Agent) or callable(agent)):
        raise InputError(f"{agent!r} is no agent. Open a name or a folder with agents.load_agent.")
    began = clock.now()
    problem = load_scenario(scenario)
    if isinstance(agent, ChoosingAgent):
        chosen = agent.for_scenario(problem)
        return replace(fly(problem, chosen, **env_options), agent=chosen.name)
    if not isinstance(agent, Agent):
        function = agent
        agent = Agent("The agent", lambda env: function)
    shield: Shield = {**agent.env_options, **env_options}.get("shield", True)
    shield = "arrival" if shield == "arrival" else bool(shield)
    try:
        env = agent.env_for(problem, **env_options)
    except NoRouteError as error:
        message = no_shielded_route(problem, error)
        return PlanResult(None, message=message, seconds=clock.now() - began, shield=shield)
    policy = agent.policy(env)
    world = world_of(env)
    world.record()
    seen = env.reset(seed=0)[0]
    ended: Any = False
    while not ended:
        action: Any = [[*map(policy, seen[0])]] if problem.fleet else policy(seen)
        try:
            seen, _, ended, _, _ = env.step(action)
        except InputError as error:
            raise InputError(f"{agent.name}: {error}") from None
    if world.slots_flown[0] < problem.flight.slots:
        raise InputError(
            f"{agent.name}: a wrapper ended or reset the episode before it was scored."
        )
    flight = world.flight(0)
    if flight.own_allocation and not world.agent_weighs:  # The scheduler chose it.
        flight = score(problem, flight.trajectory)
    seconds = clock.now() - began
    return PlanResult(flight, seconds=seconds, shield=shield, shielded_rate=world.shielded_rate(0))


def world_of(env: Env) -> World:
    """The simulation inside one of this package's envs, however that is wrapped."""
    return cast(UavOfdmaEnv, env.unwrapped).world


def fresh_in_each_episode(env: Env, new_policy: Callable[[], Policy]) -> Policy:
    """A policy that hands each episode, and each UAV of a fleet, to a `new_policy` of its own.

    A fleet's observations must come in the UAVs' order, as `agents.fly` gives them.
    """
    world = world_of(env)
    is_unwrapped = env.observation_space == env.unwrapped.observation_space
    turns = cycle(range(world.uavs))
    policies = dict[int, Policy]()

    def act(observation: Floats32) -> ArrayLike:
        uav = next(turns)
        is_first = observation[HEADER.time_left] == 1 if is_unwrapped else not world.slots_flown[0]
        if uav not in policies or is_first:
            policies[uav] = new_policy()
        return policies[uav](observation)

    return act
