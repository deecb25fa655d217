"""Finds the moments when a load came or went, from the estimator's own account of its errors."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ...arrays import Array, Mask
from .grid import Grid

LIKELY = 0.9
LASTING, APART = 3, 15  # samples; a spike of noise is explained away sooner
# New dynamics pass for a load until they are learnt, and their moment is known only roughly.
BEFORE_CHANGE, AFTER_CHANGE = 30, 100
LARGE_MOVE, LEAST_MOVE = 4.0, 0.05  # against the usual one, and against the input's range


def find_loads(grid: Grid, chances: Array, order: int, changes: list[float]) -> list[float]:
    """The moments, in seconds. `chances` has a row per sample and a column per output."""
    chance = np.nan_to_num(chances).max(axis=1)
    likely = np.flatnonzero(chance > LIKELY)
    onsets = likely[np.diff(likely, prepend=-APART - 1) > APART]
    onsets = onsets[uniform_filter1d(chance, LASTING, origin=-(LASTING // 2))[onsets] > LIKELY]
    onsets = onsets[~_after_large_move(grid.inputs, order)[onsets]]
    since = onsets[:, None] - np.searchsorted(grid.time, changes)
    near_change = ((since > -BEFORE_CHANGE) & (since < AFTER_CHANGE)).any(axis=1)
    return grid.time[onsets[~near_change]].tolist()


def _after_large_move(inputs: Array, order: int) -> Mask:
    """An error just then is more likely the model's: friction, a dead band or a wrong gain."""
    moves = abs(np.diff(inputs, axis=0, prepend=inputs[:1]))
    recent = maximum_filter1d(moves, order, axis=0, origin=(order - 1) // 2)
    usual = np.maximum(np.median(recent, axis=0) * LARGE_MOVE, np.ptp(inputs, axis=0) * LEAST_MOVE)
    return np.roll((recent > usual).any(axis=1), 1)
