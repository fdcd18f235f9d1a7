"""What a stage is, and the stages that are made of a kernel."""

from collections.abc import Callable
from functools import cache
from typing import Protocol

from uav_env.basics.jit import Ints, leaf, subroutine
from uav_env.basics.jit.binding import BoundKernel
from uav_env.basics.jit.dispatch import named_after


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


class Unshared:
    """A stage whose envs write to the same rows, so that only one thread may run it."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def run(self, envs: Ints) -> None:
        self._stage.run(envs)


@cache
def _for_each_env(kernel: Callable[..., None]) -> Callable[..., None]:
    @subroutine
    @leaf
    def for_each_env(arguments: tuple, envs: Ints) -> None:
        for e in envs:
            kernel(e, *arguments)

    return named_after(kernel, for_each_env)
