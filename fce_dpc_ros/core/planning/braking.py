"""Allows for a stop that takes longer than the horizon.

A plant with inertia can gather more speed than it can lose within T samples, and the plan would
see the need to brake too late. The reference is drawn back by the distance that it cannot see.
"""

import numpy as np

from ...arrays import Array

SPEED_SAMPLES = 3
GATHERING = 1.25  # the response's speed in the horizon's last third, against the one before


def decelerations(response: Array, reach: Array) -> Array:
    """Per output, from a step response (T, p, m) and how far each input can go.

    Infinite where the response has stopped gathering speed by the end of the horizon.
    """
    third = max(len(response) // 3, 1)
    rise = abs(response * reach).max(axis=2)
    early, late = np.diff(rise.take([-1 - 2 * third, -1 - third, -1], 0, mode="wrap"), axis=0)
    inert = (late > GATHERING * early) & (early > 0)
    return np.where(inert, (late - early) / third**2, np.inf)


def unseen_distance(outputs: Array, reference: Array, deceleration: Array, horizon: int) -> Array:
    """`outputs` are the latest rows, and `reference` the horizon's last two."""
    back = min(SPEED_SAMPLES, len(outputs) - 1)
    speed = (outputs[-1] - outputs[-1 - back]) / max(back, 1) - (reference[1] - reference[0])
    return speed * np.maximum(abs(speed) / deceleration - horizon, 0.0) / 2
