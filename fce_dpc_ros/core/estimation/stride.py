"""The model's own time scale: `stride` measurements are averaged into one of its samples.

A sample's input is the mean of those that acted up to the measurements of the *next* sample, so
that no output depends on an input of its own row.
"""

import numpy as np

from ...arrays import Array
from ...storage.stateful import Stateful

LONGEST_STRIDE = 128


class Averager(Stateful):
    """Collects one sample of the model."""

    SAVED = ("stride", "count", "_measured", "_outputs", "_inputs", "acting")

    def __init__(self, stride: int, n_outputs: int, n_inputs: int) -> None:
        self.stride, self.count, self._measured = stride, 0, 0
        self._outputs, self._inputs = np.zeros(n_outputs), np.zeros(n_inputs)
        self.acting = np.zeros(n_inputs)  # the input since the latest measurement

    def add(self, output: Array | None) -> bool:
        """Return whether the sample is complete."""
        self.count += 1
        self._inputs += self.acting
        if output is not None:
            self._outputs += output
            self._measured += 1
        return self.count >= self.stride

    def take(self) -> tuple[Array | None, Array]:
        """The mean output, unless most were missing, and the mean input before it."""
        output = self._outputs / self._measured if 2 * self._measured > self.count else None
        applied = self._inputs / max(self.count, 1)
        self._outputs[:] = self._inputs[:] = self.count = self._measured = 0
        return output, applied

    def shift(self, change: Array) -> None:
        """Of each channel of [y, u]."""
        p = len(self._outputs)
        self._outputs += self._measured * change[:p]
        self._inputs += self.count * change[p:]
        self.acting += change[p:]


def strided(log: Array, n_outputs: int, stride: int) -> Array:
    """Rows [y, u] as an `Averager` would give them, the last ending with the log."""
    if stride == 1:
        return log
    rows = (len(log) - 1) // stride
    start = len(log) - rows * stride
    outputs = log[start:, :n_outputs].reshape(rows, stride, n_outputs)
    measured = np.isfinite(outputs).sum(axis=1)
    means = np.nansum(outputs, axis=1) / np.where(2 * measured > stride, measured, np.nan)
    before = log[start - 1 : -1, n_outputs:].reshape(rows, stride, log.shape[1] - n_outputs)
    return np.hstack([means, np.vstack([before.mean(axis=1), log[-1:, n_outputs:]])[1:]])
