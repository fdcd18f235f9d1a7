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
