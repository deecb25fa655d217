"""Two figures that go beside the error: how much a joint shakes, and how far it overshoots."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .arrays import Array

NEARBY_S = 0.5


def accelerations(positions: Array, period: float) -> Array:
    """In units per s², with two rows fewer. Their RMS is the *shaking*."""
    return np.diff(positions, 2, axis=0) / period**2


def overshoots(positions: Array, goals: Array, period: float) -> Array:
    """How far each position lies outside the range of the goals within `NEARBY_S` of its time.

    A joint that only lags has none. One that sags has its sag.
    """
    window = 2 * round(NEARBY_S / period) + 1
    above = positions - maximum_filter1d(goals, window, axis=0)
    below = minimum_filter1d(goals, window, axis=0) - positions
    return np.maximum(np.maximum(above, below), 0.0)
