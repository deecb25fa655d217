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
SOFTNESS = 0.03  # share of the peak over which a sign turns, so that noise does not flip it
PEAK_MEMORY = 0.999  # per sample
_BRISK, _LARGE, _DIRECTION, _EXPECTED = range(4)


@kernel
def _read(rows: Matrix, scale: Vector, memory: Matrix, signals: Matrix) -> tuple[float, float]:
    last, surprise, bend = len(rows) - 1, 0.0, 0.0
    for k in range(len(scale)):
        own, earlier = memory[k], memory[k, _DIRECTION]
        brisk, large, before = PEAK_MEMORY * own[_BRISK], PEAK_MEMORY * own[_LARGE], 0.0
        if not math.isnan(own[_EXPECTED]):
            surprise = max(surprise, abs(rows[0, k] - own[_EXPECTED]) / scale[k])
        for t in range(last):
            change = rows[t + 1, k] - rows[t, k]
            brisk = max(brisk, min(abs(change), abs(before)))  # a step is no speed
            bend = max(bend, abs(change - before) / scale[k] if t else 0.0)
            before = change
        own[_BRISK], own[_LARGE] = brisk, max(large, abs(rows[0, k]))
        for t in range(len(signals)):
            now, then = rows[min(t, last), k], rows[min(t + 1, last), k]
            direction = math.tanh((then - now) / (SOFTNESS * brisk)) if brisk else 0.0
            sign = math.tanh((now + then) / (2 * SOFTNESS * own[_LARGE])) if own[_LARGE] else 0.0
            signals[t, SIGNALS * k], signals[t, SIGNALS * k + 1] = direction, earlier
            signals[t, SIGNALS * k + 2], earlier = sign, direction
        own[_DIRECTION], own[_EXPECTED] = signals[0, SIGNALS * k], rows[min(1, last), k]
    return surprise, bend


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
        from where it was heading, and its sharpest bend ahead: a step is a bend of its own size.
        """
        signals = np.empty((horizon, SIGNALS * len(scale)))
        return signals, _read(rows, scale, self._memory, signals)
