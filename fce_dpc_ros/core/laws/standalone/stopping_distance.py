"""Limits how far the plan aims, for a plant with inertia whose input may change only slowly.

Such a plant can gather more speed than it can lose within the horizon, and then swings ever wider.
So the plan aims no further than it can go, and stop again, within the horizon.
"""

import numpy as np

from ....arrays import Array

# A plant has inertia if its step response rises this much more in its last third than before it.
INERTIAL_GROWTH = 1.25
# A mass that is to end at rest covers 3/16 of what a steady ramp of the force would move it. It
# need not quite end at rest, since the plan is made again at each sample.
STOPPING_SHARE = 0.6


def stopping_distance(response: Array, max_move: Array) -> Array:
    """Per output, from a step response (T, p, m). Infinite for one that gathers no speed."""
    limited = np.where(np.isfinite(max_move), max_move, 0.0)
    strongest, third = abs(response[-1]).argmax(axis=1), max(len(response) // 3, 1)
    rise = abs(response * limited)[:, np.arange(len(strongest)), strongest]
    early, late = np.diff(rise.take([-1 - 2 * third, -1 - third, -1], 0, mode="wrap"), axis=0)
    inert = (late > INERTIAL_GROWTH * early) & (early > 0)
    return np.where(inert, STOPPING_SHARE * rise.sum(axis=0), np.inf)


def within_distance(reference: Array, output: Array, furthest: Array) -> Array:
    error = reference[0] - output
    return reference - (error - error.clip(-furthest, furthest))
