"""The most that a slot can earn anywhere in a cell."""

import numpy as np

from planners.optimum.cells import FIRST, LAST, OFFSET, ROW, Cells
from uav_env.allocation import allocate
from uav_env.channel import Link, gain_of, subcarrier_rate
from uav_env.jit import Bools, Floats, Floats32, Ints, kernel, leaf

DEAD = -1  # A gain or value that no legal flight can have.
_ROUND_UP = 1 + 2.0**-22  # More than storing as float32 can take away.


@leaf
def best_in_square(
    x: float,
    y: float,
    half: float,
    users: Floats,
    link: Link,
    outage: float,
    rates: Floats,
    counts: Ints,
) -> float:
    """Algorithm 1 on each user's best rate in the square, or `outage` if even that is one."""
    for k in range(len(users)):
        dx, dy = max(0.0, abs(users[k, 0] - x) - half), max(0.0, abs(users[k, 1] - y) - half)
        rates[k] = subcarrier_rate(dx * dx + dy * dy, link, gain_of(users, k)) * (1 + 1e-14)
    throughput, demand = allocate(rates, users, link.subcarriers, counts)
    return throughput * _ROUND_UP if demand <= link.subcarriers else outage


@kernel
def fill_gains(
    cells: Cells,
    half: float,
    users: Floats,
    link: Link,
    outage: float,
    begin: int,
    end: int,
    gains: Floats32,
    stop: Bools,
) -> None:
    """Fill layers `begin` to `end`. `users` holds a table for each layer, or one for them all.

    With one, a cell that the layer before also has is copied from it.
    """
    rates, counts = np.empty(users.shape[1]), np.empty(users.shape[1], np.int64)
    runs, size = cells.runs, cells.size_m
    for layer in range(begin, end):
        past_end = cells.layers[layer]
        past = cells.layers[layer - 1] if layer > begin and len(users) == 1 else past_end
        table = users[min(layer, len(users) - 1)]
        for run in range(cells.layers[layer], cells.layers[layer + 1]):
            if stop[0]:
                return
            row, at = runs[run, ROW], runs[run, OFFSET]
            for column in range(runs[run, FIRST], runs[run, LAST] + 1):
                while past < past_end and (
                    runs[past, ROW] < row or (runs[past, ROW] == row and runs[past, LAST] < column)
                ):
                    past += 1
                if past < past_end and runs[past, ROW] == row and runs[past, FIRST] <= column:
                    gains[at] = gains[runs[past, OFFSET] + column - runs[past, FIRST]]
                else:
                    x, y = (column + 0.5) * size, (row + 0.5) * size
                    gains[at] = best_in_square(x, y, half, table, link, outage, rates, counts)
                at += 1
