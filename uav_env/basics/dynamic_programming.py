"""Dynamic programming over candidate points: the longest path through a trellis.

Every stage has the same number of points. The value of point j is

    V[s, j] = reward(s, j) + max over i of (V[s − 1, i] − cost(s, i, j))

Costs are slow to work out and mostly 0. The best predecessor is therefore tried first, and the
others only if its leg costs something.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from uav_env.basics.jit import Floats, Ints, always_compiled, kernel, leaf


class Trellis(NamedTuple):
    """The result of a search."""

    values: Floats  # (P,): V at the last stage, or minus infinity where no path leads
    came_from: np.ndarray  # (S + 1, P): each point's best predecessor

    def path_to(self, point: int) -> Ints | None:
        """(S + 1,): the point at each stage of the best path to `point`, if there is one."""
        points = [point]
        for row in self.came_from[:0:-1]:
            points.append(int(row[points[-1]]))
        return np.array(points[::-1]) if self.values[point] > -np.inf else None


@leaf
def _nothing(problem: Any, stage: int) -> None:
    return


def longest_path_search(
    predecessors: Callable[..., int],
    cost: Callable[..., float],
    reward: Callable[..., float],
    enter: Callable[..., None] = _nothing,
) -> Callable[[Any, int, int, int], Trellis]:
    """Make the search for one kind of problem from its kernels, which all take `problem` first.

    Args:
        predecessors: `(problem, s, j, spans)` fills the first rows of `spans` (P, 2) with ranges of
            the points from which j can be reached, and returns how many rows.
        cost: `(problem, s, i, j)` is 0 or more, and infinite if the leg is forbidden.
        reward: `(problem, s, j)` is only asked for points that a path leads to.
        enter: `(problem, s)` prepares a stage.

    Returns:
        A kernel of the problem, the stages S, the points P and the point at stage 0.
    """

    @always_compiled
    @kernel
    def longest_path(problem: Any, stages: int, count: int, start: int) -> Trellis:
        came_from, spans = np.zeros((stages + 1, count), np.int32), np.empty((count, 2), np.int64)
        now, before = np.full(count, -np.inf), np.empty(count)
        now[start] = 0.0
        for stage in range(1, stages + 1):
            before, now = now, before
            enter(problem, stage)
            for j in range(count):
                rows, best, chosen = predecessors(problem, stage, j, spans), -np.inf, -1
                for is_careful in (False, True):
                    best, chosen = -np.inf, -1
                    for row in range(rows):
                        for i in range(spans[row, 0], spans[row, 1]):
                            value = before[i]
                            if is_careful and value > best:
                                value -= cost(problem, stage, i, j)
                            if value > best:
                                best, chosen = value, i
                    if is_careful or chosen < 0 or not cost(problem, stage, chosen, j):
                        break
                now[j] = best + reward(problem, stage, j) if chosen >= 0 else -np.inf
                came_from[stage, j] = max(chosen, 0)
        return Trellis(now, came_from)

    return longest_path
