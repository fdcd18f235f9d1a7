"""How `mpc` explores a hidden city. Agents that keep a belief start from the same rule.

    acquisition(q) = E[T(q)] + EXPLORATION × spare slots × E[max(T(q) − incumbent, 0)]

T is a slot's throughput. The last term is the expected improvement: a place that turns out to beat
the best one so far can be used for all the spare slots.
"""

import numpy as np

from uav_env.airspace.geometry import directions, sunflower

EXPLORATION = 0.4
# A hidden city's best places are narrow, and only a visit confirms one, so many moves are tried.
FINE_MOVES = np.vstack([[0, 0], directions(120), 0.97 * sunflower(240)])
