"""Notices a log in which another controller only holds a set-point against loads.

There the inputs follow the outputs, so a fit learns that controller, with the opposite sign, and
not the plant.
"""

import numpy as np

from ...arrays import Array, Mask
from ..estimation.identification import misfit

SEGMENTS = (4, 12)
WANDERING_SPREAD, STEADY_SPREAD = (
    0.6,
    0.4,
)  # the spread of the segments' levels, against that of the signal
PID_LAGS = 2
UNEXPLAINED = 1e-5  # of what an input's own past leaves; a reference that adds less tells nothing
LEAST_ROWS, MOST_ROWS = 50, 50_000


def held_outputs(log: Array, n_outputs: int) -> list[int]:
    """Counted from 0."""
    whole = log[np.isfinite(log).all(axis=1)]
    if len(whole) < LEAST_ROWS:
        return []
    if _is_pure_feedback((log - whole.mean(axis=0)) / (whole.std(axis=0) + 1e-300), n_outputs):
        return list(range(n_outputs))
    return np.flatnonzero(_keep_their_level(whole, n_outputs)).tolist()


def _keep_their_level(log: Array, n_outputs: int) -> Mask:
    """While every input moves from one level to another."""
    held = np.zeros(n_outputs, bool)
    for count in SEGMENTS:
        # A median passes over the brief errors that loads cause.
        levels = [
            np.append(np.median(rows[:, :n_outputs], axis=0), rows[:, n_outputs:].mean(axis=0))
            for rows in np.array_split(log, count)
        ]
        shares = np.std(levels, axis=0) / (log.std(axis=0) + 1e-300)
        held |= (shares[:n_outputs] < STEADY_SPREAD) & (shares[n_outputs:].min() > WANDERING_SPREAD)
    return held


def _is_pure_feedback(log: Array, n_outputs: int) -> bool:
    """Whether one fixed law of the outputs, such as a PID, gives every input."""
    # An input may be logged a sample after the output that it answers.
    windows = np.lib.stride_tricks.sliding_window_view(log, PID_LAGS + 2, axis=0)
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows) < LEAST_ROWS + 2 * windows[:1].size:
        return False
    inputs = windows[:, n_outputs:, -1]
    # A reference may step only now and then, so a long log keeps each of its largest moves.
    rows = np.argsort(abs(inputs - windows[:, n_outputs:, -2]).sum(axis=1))[-MOST_ROWS:]
    windows, inputs = windows[rows], inputs[rows]
    own = np.hstack([windows[:, n_outputs:, 1:-1].reshape(len(rows), -1), np.ones((len(rows), 1))])
    both = np.hstack([own, windows[:, :n_outputs].reshape(len(rows), -1)])
    return bool((misfit(both, inputs) < UNEXPLAINED * misfit(own, inputs)).all())
