"""The three degrees of fairness that heuristics know, and what each heuristic makes of them.

They are alpha-fairness with an alpha of 0, 1 and infinity. An objective names the one that it is
most like, and kernels take that as a number. No score and no bound rests on it.
"""

import math

from uav_env.basics.jit import leaf

SUM = 0  # The sum of the totals, each up to its data.
PRODUCT = 1
LEAST = 2


@leaf
def loss_of(fairness: int, total: float, target: float) -> float:
    """One user's term of what ejection chains lower. Nothing above `target` is of use."""
    if fairness == PRODUCT:
        return -math.log(max(total, 1e-30))
    return -min(total, target)


@leaf
def label_term(fairness: int, total: float, data: float, sharpness: int) -> float:
    """One user's term of what the roadmap search raises, for totals of about 1.

    The search multiplies the terms of a `PRODUCT`, and adds the others.
    """
    if fairness == SUM:  # A little credit for a surplus steers towards finishing early.
        return min(total, data) + 0.01 * total
    if fairness == PRODUCT:
        return total + 1e-3
    inverse = 1 / (total + 1e-3)
    for _ in range(sharpness):  # The sum of −total^−p, with p = 2^sharpness, is a soft minimum.
        inverse *= inverse
    return -inverse
