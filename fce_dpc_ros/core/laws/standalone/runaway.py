"""Notices, with no model and in any units, that whatever should hold the plant is not."""

import numpy as np

from ....arrays import Array

CLEAR_DISTANCE = 20.0  # deviations of the noise
WINDOWS = (2, 3, 6, 12)  # in levels of the test signal
MIN_GROWTH = 1.5  # per window
LEAST_LEVELS = 18  # over fewer, a random disturbance can look the same
PUSHED_LEVELS = 24  # for which the hold has been at its limit


def grows_exponentially(distances: Array, noise: Array) -> bool:
    """`distances` from the start has a row per level. Polynomial growth slows, in ratio."""
    for window in WINDOWS:
        before, stretch = distances[: -4 * window], distances[-4 * window - 1 :]
        if len(before) and len(distances) >= LEAST_LEVELS:
            marks = abs(stretch[::window])
            ratios = marks[1:] / (marks[:-1] + 1e-300)
            onwards = (np.diff(stretch, axis=0) * stretch[-1] > 0).all(axis=0)
            steady = (ratios > MIN_GROWTH).all(axis=0) & (ratios[-1] > 0.85 * ratios[0])
            earlier = np.nan_to_num(abs(before)).max(axis=0)
            record = marks[-1] > 5 * np.maximum(earlier, CLEAR_DISTANCE * noise)
            if (onwards & steady & record & (marks[0] > CLEAR_DISTANCE / 4 * noise)).any():
                return True
    return False


def gathers_speed(distances: Array, noise: Array) -> bool:
    """Whether an output has moved ever faster outwards over the last `PUSHED_LEVELS`."""
    marks = distances[-PUSHED_LEVELS - 1 :: PUSHED_LEVELS // 3]
    steps = np.diff(marks * np.sign(marks[-1]), axis=0)
    faster = (np.diff(steps, axis=0) > 0.1 * steps[:-1]).all(axis=0)
    return len(steps) == 3 and bool((faster & (steps[0] > CLEAR_DISTANCE * noise)).any())
