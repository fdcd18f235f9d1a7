"""The Gymnasium environment, and what it shares with a fleet's."""

import math
from typing import Any

import gymnasium as gym

from uav_env.basics.errors import InputError
from uav_env.basics.jit import Floats32, Ints
from uav_env.inputs.loading import Sources, load_all
from uav_env.problem.scenario import Scenario
from uav_env.render.watching import Watchable
from uav_env.scoring import Flight
from uav_env.simulation.interface import Recoverable, episode_in
from uav_env.simulation.options import EnvOptions, Shield
from uav_env.simulation.seeding import Reseedable
from uav_env.simulation.world import FIRST, World


class SingleEnv(Reseedable, Watchable):
    """An env that plays one episode at a time, of a lone UAV or of a fleet."""

    def __init__(self, sources: Sources, render_mode: str | None, options: EnvOptions) -> None:
        self._watch(render_mode)
        self.world: World = World(sources, 1, options)
        self.world.record()
        self.reward_scale = float(self.world.reward_scales[0])
        self.observation_layout = self.world.layout

    @property
    def scenario(self) -> Scenario:
        """This episode's layout."""
        return self.world.scenario(0)

    def flight(self) -> Flight:
        """Score the finished episode.

        Returns:
            The `Flight` that `uav_env.score` makes of it, which in a fleet is that of all UAVs.

        Raises:
            InputError: If the episode isn't over.
        """
        if not self.world.state.core.outcomes["terminated"][0]:
            raise InputError("The episode isn't over: step until it is terminated.")
        return self.world.flight(0)

    def _begin(self, seed: int | None, episode: int | None) -> None:
        world = self.world
        if seed is not None:
            self._seed_generator(seed)
        if seed is not None or self._wants_seed:
            world.seed(0, self._random_seed() if seed is None else seed)
        if episode is not None:
            world.skip_to(0, episode)
        self._wants_seed = False
        world.run(world.stages.reset, FIRST)
        if math.isnan(world.reward_scale):
            self.reward_scale = float(world.reward_scales[0])


class UavOfdmaEnv(Recoverable, SingleEnv, gym.Env[Floats32, Any]):
    """`UavOfdma-v0`: a UAV flies from start to end in N slots, and serves K ground users by OFDMA.

    One step is one slot: the UAV moves, and Algorithm 1 shares the subcarriers among the users at
    its new position.

    Action:
        (2,) float32, the velocity as a share of the top speed. A vector longer than 1 is scaled to
        1, and NaN is an error. With `weights="agent"`, a number from -1 to 1 follows for each user
        row, which is that user's weight in Algorithm 1. With `actions="discrete"`, 0 hovers, and
        1 to 8 fly at top speed on the headings from +x on, anticlockwise.

    Observation:
        A flat float32 vector of blocks. `observation_layout` gives each block's slice, shape and
        entries. Positions are relative to the UAV, in units of a fifth of the flight's range (500 m
        in the paper). Spare rows are zero.

        - uav: the time left, the end, the spare range, and the flight's and radio's constants.
        - users: each user's position, rate, minimum rate and subcarriers needed, strongest first.
        - zones: each zone's centre, radius and clearance, nearest first.
        - dynamics, path_loss: velocities, fading and the path-loss curve, in a changing world.
        - line_of_sight: each link's excess gain here and a step away, in a city.
        - links: each link's excess gain here alone, in its place if the channel is hidden.
        - progress: each user's total and weight, under a fair objective or `collect`.
        - battery: the charge and the power curve, with a battery or under `energy-efficiency`.
        - routes: the shortest routes to the end and to each user, with `observation="routes"`.

    Reward:
        The slot's throughput over `reward_scale`, in (0, 1]. A slot with violations gives -1 for
        each (outage, zone, missed arrival, a battery that runs out), and -2 for each full step by
        which the end is missed. Where outages are forgiven, one gives 0 instead, and fading can
        lift a reward above 1. Under any objective but the sum rate, the reward is the rise in the
        score. So a legal episode's return times `reward_scale` is always its score.

    Episode:
        It begins at `flight.start`, lasts exactly N steps and ends terminated. Episode i after
        `reset(seed=s)` plays `uav_env.load_scenario(scenario, s, i)`.

    Info:
        - position: (2,), in metres.
        - throughput, rates: the slot's total and each user's (K,), in bps/Hz.
        - allocation: (K,), each user's number of subcarriers.
        - outage: whether a minimum rate was missed.
        - shielded: whether the shield changed the move by more than 1 mm.
        - cost: the number of violations, for safe reinforcement learning.
        - costs: their sizes by kind: "rate" in bps/Hz, "zone", "arrival" and "separation" in
          metres, and "energy" in joules.
        - energy_j, bits_per_joule: the slot's propulsion energy, and the efficiency so far.
        - score, legal: in the last info only, the episode's score and whether it broke no rule.

    Args:
        scenario: A preset's name, a file, a `Scenario` or a `Family`, without a fleet. Each episode
            of a list of those, or of a suite, plays one at random. The default is "paper-single".
        render_mode: "human", "rgb_array" or None, the default.
        shield: Whether actions are corrected so that no leg touches a zone and the UAV arrives on
            time, within any battery. It doesn't prevent outages. With "arrival", it only gets the
            UAV to its end. The default is True.
        max_users: The observation's rows for users, so that scenarios can share a space. The
            default is the scenario's number.
        max_zones: The observation's rows for zones. With too few, the nearest zones are shown. The
            default suits the scenario.
        observation: "plain", the default, or "routes".
        weights: Who weighs the users under a fair objective: the online "scheduler", which is the
            default, or the "agent".
        actions: "continuous", the default, or "discrete".
        user_order: The order of the users' rows: "strongest" first, which is the default, or that
            of the "scenario", in which each row keeps its user.
        penalties: Whether a slot with violations gets a penalty in place of what it earns. The
            default is True.

    Attributes:
        observation_layout: From each block's name to its `slice`, `shape` and `entries`. See
            `uav_env.observation.layout`.
        reward_scale: The score that a reward of 1 stands for. Lists and wide families vary it.

    Raises:
        InputError: If an argument can't be used, or the shield finds no route to the end that
            fits the time and the battery.

    Example:
        >>> import gymnasium as gym
        >>> import uav_env
        >>> env = gym.make("UavOfdma-v0", scenario="paper-single")
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.observation_layout["users"].read(observation, "x", "y").shape
        (1, 2)
        >>> terminated = False
        >>> while not terminated:
        ...     observation, reward, terminated, truncated, info = env.step([0.0, 1.0])
        >>> env.unwrapped.flight().feasible
        True
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: Sources = "paper-single",
        render_mode: str | None = None,
        shield: Shield = True,
        max_users: int | None = None,
        max_zones: int | None = None,
        observation: str = "plain",
        weights: str = "scheduler",
        actions: str = "continuous",
        user_order: str = "strongest",
        penalties: bool = True,
    ) -> None:
        sources = load_all(scenario)
        if source := next((each for each in sources if each.fleet), None):
            raise InputError(
                f"{source.name} has a fleet, and this env flies one UAV. Use "
                "uav_env.parallel_env(scenario=...), or gym.make_vec for many fleets at once."
            )
        options = shield, max_users, max_zones, observation, weights, actions, user_order, penalties
        super().__init__(sources, render_mode, EnvOptions(*options))
        self.action_space = self.world.new_action_space()
        self.observation_space = self.world.observation_space
        self._running = False

    @property
    def allocation(self) -> Ints | None:
        """(slots so far, K): the subcarrier counts, or None if they follow from the positions."""
        return self.world.allocation(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Starts that seed's sequence of episodes. The default, None, plays the next one.
            options: `{"episode": i}` plays episode i of the sequence, counted from 0, and goes on
                from there.

        Returns:
            The observation and the info at the start.

        Raises:
            InputError: If `options` has any other key.
        """
        episode = episode_in(options)
        self._running = False
        self._begin(seed, episode)
        observation, _, _, _, info = self._reported()
        return observation, info

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Fly one slot.

        Args:
            action: (2,), the velocity as a share of the top speed, and then any users' weights.
                A discrete one is a whole number.

        Returns:
            The observation, the reward, whether this was slot N, False, and the info.
        """
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        world = self.world
        if not world.views[0].take(action):
            raise InputError(f"An action is {world.action_in_words} here, not {action!r}.")
        world.run(world.stages.step, FIRST)
        return self._reported()

    def _reported(self) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        report = self.world.views[0].report()
        self._running = not report[2]
        if self.render_mode == "human":
            self.render()
        return report
