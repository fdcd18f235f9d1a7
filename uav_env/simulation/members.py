"""A list of scenarios in one env: each member has its own stages, and each episode one member.

The members share the arrays that an env takes and reports, so no step needs to gather them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, leaf
from uav_env.basics.rng import episode_key, uniform
from uav_env.env_records import Core, uavs_at_start
from uav_env.problem.family import Family
from uav_env.problem.scenario import Scenario
from uav_env.simulation.stage import Compiled, Plain, Stage, run_in_turn
from uav_env.simulation.stages.lists import Stages
from uav_env.simulation.state import State

_CHOICE = 2**40  # No layout takes the random number with this index.


class Member(NamedTuple):
    """One scenario or family of an env, with arrays for all E copies."""

    source: Scenario | Family
    state: State
    stages: Stages

    @property
    def reward_scales(self) -> Floats:
        """(1,), or (E,) in a wide family: what turns the present episodes' returns into scores."""
        radio = self.state.core.params["radio"]
        return self.source.score_scale * radio["bands"] * radio["subcarriers"] * radio["peak_rate"]


def with_shared_arrays(state: State, other: State) -> State:
    """`state`, but with the actions, the outputs and the episodes of the `other`."""
    core = other.core._replace(params=state.core.params)
    airways = state.airways._replace(uavs=core.uavs)
    return replace(state, core=core, airways=airways, actions=other.actions, outputs=other.outputs)


def stages_for(members: Sequence[Member], chosen: Ints) -> Stages:
    """The stages that draw each env's member into `chosen` (E,), and run that one's own."""
    if len(members) == 1:
        return members[0].stages
    core = members[0].state.core
    draw = Compiled(_draw_member, core, chosen, len(members))
    uavs = np.concatenate([uavs_at_start(each.source, 1) for each in members])
    resets = Plain(_run_members, chosen, [each.stages.reset for each in members])
    steps = Plain(_run_members, chosen, [each.stages.step for each in members])
    return Stages([draw, Plain(_set_courses, core, chosen, uavs), resets], [steps])


def by_member(envs: Ints, chosen: Ints) -> Iterator[tuple[int, Ints]]:
    """Each member that any of the `envs` plays, with those envs."""
    played = chosen[envs]
    envs = envs[played.argsort(kind="stable")]
    counts = np.bincount(played)
    first = 0
    for member in counts.nonzero()[0].tolist():
        last = first + counts[member]
        yield member, envs[first:last]
        first = last


@leaf
def _draw_member(e: int, core: Core, chosen: Ints, count: int) -> None:
    episode = core.episodes[e]
    chosen[e] = int(count * uniform(episode_key(episode.seed, episode.number + 1), _CHOICE))


def _set_courses(envs: Ints, core: Core, chosen: Ints, uavs: np.ndarray) -> None:
    core.uavs[envs] = uavs[chosen[envs]]


def _run_members(envs: Ints, chosen: Ints, stages: Sequence[list[Stage]]) -> None:
    for member, own in by_member(envs, chosen):
        run_in_turn(own, stages[member])
