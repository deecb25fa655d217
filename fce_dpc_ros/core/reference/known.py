"""Signals that follow from the reference, and so are known over the horizon.

Friction depends on the direction of motion. For a position that is the sign of the reference's
change, and for a speed the sign of the reference itself. The model learns which, if either.
"""

import math

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, kernel
from ...storage.stateful import Stateful

SIGNALS = 3  # per output: the direction of the change, that a sample earlier, and the sign
SIGN_WIDTH = 0.03  # share of the peak over which a sign turns, so that noise does not flip it
PEAK_MEMORY = 0.999  # per sample
_PEAK_SPEED, _PEAK_SIZE, _DIRECTION, _EXPECTED = range(4)


@kernel
def _read(rows: Matrix, scale: Vector, memory: Matrix, signals: Matrix) -> tuple[float, float]:
    last, surprise, acceleration = len(rows) - 1, 0.0, 0.0
    for k in range(len(scale)):
        own, earlier = memory[k], memory[k, _DIRECTION]
        peak_speed, peak_size, before = (
            PEAK_MEMORY * own[_PEAK_SPEED],
            PEAK_MEMORY * own[_PEAK_SIZE],
            0.0,
        )
        if not math.isnan(own[_EXPECTED]):
            surprise = max(surprise, abs(rows[0, k] - own[_EXPECTED]) / scale[k])
        for t in range(last):
            change = rows[t + 1, k] - rows[t, k]
            peak_speed = max(peak_speed, min(abs(change), abs(before)))  # a step is no speed
            acceleration = max(acceleration, abs(change - before) / scale[k] if t else 0.0)
            before = change
        own[_PEAK_SPEED], own[_PEAK_SIZE] = peak_speed, max(peak_size, abs(rows[0, k]))
        for t in range(len(signals)):
            now, then = rows[min(t, last), k], rows[min(t + 1, last), k]
            direction = math.tanh((then - now) / (SIGN_WIDTH * peak_speed)) if peak_speed else 0.0
            sign = (
                math.tanh((now + then) / (2 * SIGN_WIDTH * own[_PEAK_SIZE]))
                if own[_PEAK_SIZE]
                else 0.0
            )
            signals[t, SIGNALS * k], signals[t, SIGNALS * k + 1] = direction, earlier
            signals[t, SIGNALS * k + 2], earlier = sign, direction
        own[_DIRECTION], own[_EXPECTED] = signals[0, SIGNALS * k], rows[min(1, last), k]
    return surprise, acceleration


class KnownSignals(Stateful):
    """Call `read` once for each sample of the model."""

    SAVED = ("_memory",)

    def __init__(self, n_outputs: int) -> None:
        self._memory = np.zeros((n_outputs, 4))
        self.restart()

    def restart(self) -> None:
        self._memory[:, _EXPECTED] = np.nan

    def read(self, rows: Array, scale: Array, horizon: int) -> tuple[Array, tuple[float, float]]:
        """A row of signals for each predicted output. And, in `scale`s, how far the reference is
        from where it was heading, and its largest second difference ahead.
        """
        signals = np.empty((horizon, SIGNALS * len(scale)))
        return signals, _read(rows, scale, self._memory, signals)
