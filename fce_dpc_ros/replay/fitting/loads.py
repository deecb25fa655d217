"""Finds the moments when a load came or went, from the estimator's own account of its errors."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...arrays import Array

LIKELY = 0.9
LASTING, APART = 3, 15  # samples; a spike of noise is explained away sooner
# New dynamics pass for a load until they are learnt, and their moment is known only roughly.
BEFORE_CHANGE, AFTER_CHANGE = 30, 100


def find_loads(time: Array, chances: Array, changes: list[float]) -> list[float]:
    """The moments, in seconds. `chances` has a row per sample and a column per output."""
    chance = np.nan_to_num(chances).max(axis=1)
    likely = np.flatnonzero(chance > LIKELY)
    onsets = likely[np.diff(likely, prepend=-APART - 1) > APART]
    onsets = onsets[uniform_filter1d(chance, LASTING, origin=-(LASTING // 2))[onsets] > LIKELY]
    since = onsets[:, None] - np.searchsorted(time, changes)
    return time[onsets[~((since > -BEFORE_CHANGE) & (since < AFTER_CHANGE)).any(axis=1)]].tolist()
