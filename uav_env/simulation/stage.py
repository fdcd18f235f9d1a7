"""What a stage is, and the stages that are made of a kernel."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol

from uav_env.basics.jit import Floats, Floats32, Ints, leaf, subroutine
from uav_env.basics.jit.binding import BoundKernel
from uav_env.basics.jit.dispatch import named_after
from uav_env.basics.records import row_for
from uav_env.env_records import Core, Observer
from uav_env.simulation.state import State


class Stage(Protocol):
    """One part of the reset or of the step, which works on the arrays of a `State` in place.

    Any object with this method will do. Unless it is `Compiled`, it is called in the caller's own
    thread with all the envs at once, which suits plain NumPy.
    """

    def run(self, envs: Ints, /) -> None:
        """Do this part for the envs with these indices."""


class Compiled(BoundKernel):
    """The stage that calls the leaf `kernel(e, *arguments)` for each env e.

    It may write only to env e's rows, as two threads may share the envs. Its arguments should have
    the same types in every scenario, so that it is compiled once.
    """

    def __init__(self, kernel: Callable[..., None], *arguments: object) -> None:
        super().__init__(_for_each_env(kernel), arguments)
        self._given = kernel, *arguments

    def __reduce__(self) -> tuple:
        return type(self), self._given


class Plain:
    """The stage that calls `function(envs, *arguments)` in Python, for all the envs at once."""

    def __init__(self, function: Callable[..., None], *arguments: object) -> None:
        self._function = function
        self._arguments = arguments

    def run(self, envs: Ints) -> None:
        self._function(envs, *self._arguments)


def run_in_turn(envs: Ints, stages: Sequence[Stage]) -> None:
    """Inside a `Plain` stage, this keeps a second thread out of compiled ones."""
    for stage in stages:
        stage.run(envs)


@cache
def _for_each_env(kernel: Callable[..., None]) -> Callable[..., None]:
    @subroutine
    @leaf
    def for_each_env(arguments: tuple, envs: Ints) -> None:
        for e in envs:
            kernel(e, *arguments)

    return named_after(kernel, for_each_env)


class Observe(Compiled):
    """The stage that calls the leaf `block(observer, *arguments)` for each UAV of each env."""

    def __init__(self, block: Callable[..., None], state: State, *arguments: object) -> None:
        tables = state.core, state.users, state.order, state.outputs.observations
        super().__init__(_for_each_uav(block), *tables, arguments)
        self._given = block, state, *arguments


@cache
def _for_each_uav(block: Callable[..., None]) -> Callable[..., None]:
    @leaf
    def for_each_uav(
        e: int, core: Core, tables: Floats, orders: Ints, observations: Floats32, arguments: tuple
    ) -> None:
        params = row_for(core.params, e)
        users = row_for(tables, e)[: params.sizes.users]
        for u in range(core.uavs.shape[1]):
            records = params, core.episodes[e], core.uavs[e][u]
            order = orders[e, u, : len(users)]
            block(Observer(e, u, *records, users, order, observations[e, u]), *arguments)

    return named_after(block, for_each_uav)
