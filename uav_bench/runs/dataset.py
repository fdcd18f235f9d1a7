"""A run's flights as a Minari dataset, for offline reinforcement learning.

Planners give paths and not actions, so each flight is flown again in the env, by actions that
follow it. What is stored is what the env then gave. The shield is off for that, as it is cautious
and would change some legal flights. The dataset's env for evaluation has it on.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import planners
import uav_env
from uav_bench.runs.dataset_store import store
from uav_bench.runs.progress import say
from uav_bench.runs.results import Comparison, Row
from uav_env import Family, Flight, InputError, Scenario
from uav_env.basics.errors import counted, require_extra
from uav_env.basics.files import check_writable
from uav_env.problem.presets import PRESETS
from uav_env.simulation.state import INFO_KEYS

_SAME_SCORE = 1e-3  # Actions are float32, so a flight's score may change by about this share.
_FLOAT32_ERROR = 2.0**-22


def _velocity_for(move: np.ndarray) -> np.ndarray:
    """The action for a `move` (2,) in steps, which stays at the top speed when it is rounded.

    The env scales an action that is a little too long to the top speed exactly.
    """
    length = float(np.linalg.norm(move))
    if length < 1 - _FLOAT32_ERROR:
        return move
    return (move * (1 + _FLOAT32_ERROR) / length).clip(-1, 1)


def _stacked(rows: list[Row], keys: Iterable[str]) -> Row:
    return {key: np.array([row[key] for row in rows]) for key in keys}


def dataset_folder(name: str) -> Path:
    require_extra("dataset", "--dataset", "minari", "h5py")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(name)
    except (ValueError, TypeError):
        raise InputError(
            f"{name!r} is no Minari ID. It must be NAME-v0 or NAMESPACE/NAME-v0, made of "
            "letters, digits, - and _, with any version number."
        ) from None
    return get_dataset_path(name)


class DatasetWriter:
    """It checks at once that the dataset can be written, so that no long run is wasted.

    `name` is a Minari ID, and `env_options` are those of `gym.make`, but for `shield`.
    """

    def __init__(self, name: str, source: Scenario | Family, **env_options: Any) -> None:
        self._name = name
        self._folder = dataset_folder(name)
        from minari.storage import get_dataset_path

        if source.fleet:
            raise InputError(f"{source.name}: --dataset is for one UAV, and this has a fleet.")
        self._check_unused()
        check_writable(get_dataset_path() / "dataset")
        # A preset is stored by its name. Anything else is stored whole, as its file may change.
        is_preset = PRESETS.get(source.name) == source
        scenario = source.name if is_preset else source.model_dump(mode="json")
        if not source.objective.traits.is_separable:
            env_options["weights"] = "agent"
        self._env = gym.make("UavOfdma-v0", scenario=scenario, shield=False, **env_options)
        self._evaluation_env = gym.make("UavOfdma-v0", scenario=scenario, **env_options)

    def _check_unused(self) -> None:
        if self._folder.exists():
            raise InputError(f"{self._folder}: this dataset exists. Choose another ID or version.")

    def write(self, comparisons: Iterable[Comparison], seed: int, command: str) -> None:
        """Save the flights of `comparisons`, which are the episodes of `seed` from 0 on."""
        self._check_unused()
        if not any(each.flights for each in comparisons):
            raise InputError(f"{self._name}: not written, as no method found a flight.")
        notes: list[Row] = []
        episodes = self._episodes(comparisons, seed, notes)
        description = f"Made by uav-ofdma {uav_env.__version__} with: {command}"
        facts = {"description": description} | self._reference_scores(comparisons, seed)
        store(self._name, self._env, self._evaluation_env, facts, episodes)
        changed = sum(not np.isclose(n["score"], n["method_score"], _SAME_SCORE) for n in notes)
        say(f"Wrote {counted(len(notes), 'episode')} to {self._folder}")
        if changed:
            hint = "Each episode's metadata has its own score beside method_score."
            say(f"The env could not follow {counted(changed, 'flight')} exactly. {hint}")

    def _reference_scores(self, comparisons: Iterable[Comparison], seed: int) -> Row:
        """The mean returns of random actions and of the best flights, on the dataset's layouts."""
        env: Any = self._env.unwrapped
        returns = []
        for number, each in enumerate(comparisons):
            if flight := planners.plan(each.scenario, "random-actions").flight:
                floor = sum(self._follow(flight, seed, {"episode": number}).rewards)
                best = max((flight.score for flight in each.flights.values()), default=0.0)
                best = each.reference.best if each.reference else best
                returns.append((floor, best / env.reward_scale))
        means = np.mean(returns, axis=0).tolist() if returns else ()
        return dict(zip(("ref_min_score", "ref_max_score"), means, strict=False))

    def _episodes(self, comparisons: Iterable[Comparison], seed: int, notes: list[Row]) -> Iterator:
        """Minari's buffers, one at a time, each with its metadata. That is added to `notes` too."""
        env: Any = self._env.unwrapped
        for number, comparison in enumerate(comparisons):
            for method, flight in comparison.flights.items():
                episode = self._follow(flight, seed, {"episode": number})
                score = float(env.world.state.core.outcomes["score"][0])
                note = {"method": method, "method_score": flight.score}
                note |= {"score": score, "reward_scale": env.reward_scale}
                if reference := comparison.reference:
                    note |= {"best_score": reference.best, "upper_bound": reference.upper_bound}
                notes.append(note)
                yield episode, note

    def _follow(self, flight: Flight, seed: int, options: dict[str, int]) -> Any:
        from minari.data_collector import EpisodeBuffer

        env = self._env
        observation, info = env.reset(seed=seed, options=options)
        observations = [observation]
        infos = [info]
        actions = []
        rewards = []
        owed = np.zeros(flight.allocation.shape[1])
        # Each aim is a few micrometres along the next leg. Rounding an action to float32 then can't
        # leave the UAV behind where no time is to spare.
        points = flight.trajectory[1:]
        aims = points + _FLOAT32_ERROR * np.diff(points, axis=0, append=points[-1:])
        for point, counts in zip(aims, flight.allocation, strict=True):
            move = (point - info["position"]) / flight.scenario.flight.step_m
            weights = self._weights(np.where(counts > 0, owed + counts, -np.inf))
            actions.append(np.r_[_velocity_for(move), weights].astype(np.float32))
            observation, reward, _, _, info = env.step(actions[-1])
            owed += counts - info["allocation"][: len(owed)]
            observations.append(observation)
            infos.append(info)
            rewards.append(reward)
        costs = [info["costs"] for info in infos]
        return EpisodeBuffer(
            seed=seed,
            options=options,
            observations=observations,
            actions=actions,
            rewards=rewards,
            terminations=[False] * (len(rewards) - 1) + [True],
            truncations=[False] * len(rewards),
            infos=_stacked(infos, INFO_KEYS) | {"costs": _stacked(costs, costs[0])},
        )

    def _weights(self, owed: np.ndarray) -> np.ndarray:
        """The action's weights, if it has any. They favour the user who is `owed` (K,) the most.

        The env gives a slot's spare subcarriers to one user, where a planner may split them.
        Carrying the difference over to later slots keeps each user's total near the planner's.
        """
        world = self._env.unwrapped.world  # type: ignore[attr-defined]
        weights = np.full(world.action_size - 2, -1.0)
        if len(weights):
            weights[np.flatnonzero(world.state.order[0, 0, : len(owed)] == owed.argmax())] = 1.0
        return weights
