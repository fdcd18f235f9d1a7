"""The stage that writes one block of every UAV's observation."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from uav_env.basics.jit import Floats, Floats32, Ints, leaf
from uav_env.basics.jit.dispatch import named_after
from uav_env.basics.records import RecordsOf, row_for
from uav_env.env_records import Episode, Observer, Params, Uav
from uav_env.simulation.stage import Compiled
from uav_env.simulation.state import State


class _Observers(NamedTuple):
    params: RecordsOf[Params]
    episodes: RecordsOf[Episode]
    uavs: RecordsOf[RecordsOf[Uav]]
    users: Floats
    order: Ints
    observations: Floats32


class Observe(Compiled):
    """The stage that calls the leaf `block(observer, *arguments)` for each UAV of each env."""

    def __init__(self, block: Callable[..., None], state: State, *arguments: object) -> None:
        tables = state.params, state.episodes, state.uavs, state.users, state.order
        observers = _Observers(*tables, state.outputs.observations)
        super().__init__(_for_each_uav(block), observers, arguments)
        self._given = block, state, *arguments


@cache
def _for_each_uav(block: Callable[..., None]) -> Callable[..., None]:
    @leaf
    def for_each_uav(e: int, observers: _Observers, arguments: tuple) -> None:
        params = row_for(observers.params, e)
        users = row_for(observers.users, e)[: params.sizes.users]
        for u in range(observers.uavs.shape[1]):
            records = params, observers.episodes[e], observers.uavs[e][u]
            order = observers.order[e, u, : len(users)]
            block(Observer(e, u, *records, users, order, observers.observations[e, u]), *arguments)

    return named_after(block, for_each_uav)
