"""Finds the moments when a load came or went, from the estimator's own account of its errors."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ...arrays import Array, Indices, Mask
from .analysis import Analysis

LIKELY = 0.9
CLEAR = 2.1  # the mean error at a load, against the median one: 3.5 deviations of that mean
LASTING, APART = 3, 15  # samples; a spike of noise is explained away sooner
# New dynamics pass for a load until they are learnt, and their moment is known only roughly.
BEFORE_CHANGE, AFTER_CHANGE = 30, 100
LARGE_MOVE, LEAST_MOVE = 4.0, 0.05  # against the usual one, and against the input's range


def find_loads(analysis: Analysis, order: int) -> Indices:
    """The rows at which the estimator began to put its errors down to a jump of the load."""
    grid, chance = analysis.grid, np.nan_to_num(analysis.load_chance).max(axis=1)
    likely = np.flatnonzero(chance > LIKELY)
    onsets = likely[np.diff(likely, prepend=-APART - 1) > APART]
    lasts = uniform_filter1d(chance, LASTING, origin=-(LASTING // 2)) > LIKELY
    errors = np.nan_to_num(grid.outputs - analysis.one_step.mean)
    shift = abs(uniform_filter1d(errors, 2 * LASTING, axis=0, origin=-1))
    is_clear = (shift > CLEAR * np.median(abs(errors), axis=0)).any(axis=1)
    return onsets[(lasts & is_clear & ~_after_large_move(grid.inputs, order))[onsets]]


def apart_from(changes: list[float], time: Array, loads: Indices) -> list[float]:
    """The loads' moments in seconds, less those that a change explains."""
    since = loads[:, None] - np.searchsorted(time, changes)
    return time[loads[~((since > -BEFORE_CHANGE) & (since < AFTER_CHANGE)).any(axis=1)]].tolist()


def _after_large_move(inputs: Array, order: int) -> Mask:
    """An error just then is more likely the model's: friction, a dead band or a wrong gain."""
    moves = abs(np.diff(inputs, axis=0, prepend=inputs[:1]))
    recent = maximum_filter1d(moves, order, axis=0, origin=(order - 1) // 2)
    usual = np.maximum(np.median(recent, axis=0) * LARGE_MOVE, np.ptp(inputs, axis=0) * LEAST_MOVE)
    return np.roll((recent > usual).any(axis=1), 1)
